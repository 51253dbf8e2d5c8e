"""An error keeps its cause and the option that helps as data."""

import copy
import pickle

from hexabase_async import Problem, ValidationError
from hexabase_async._messages import Message, for_programs, message_of, option

MESSAGE = Message("line 3 is a total", advice="Give " + option("skip_lines", [3]), kind="total")


def test_the_parts_outlast_a_prefix_a_join_and_a_copy():
    joined = Message(". ").join(["a.csv: " + MESSAGE + ".", "Sorry."]).rstrip(".")
    error = copy.copy(ValidationError(joined, operation="Import"))
    message = message_of(error)
    assert message == str(error) == "Import: a.csv: line 3 is a total. Give skip_lines=[3].. Sorry"
    assert (message.cause, message.kind) == ("Import: a.csv: line 3 is a total", "total")
    assert message.options == {"skip_lines"}


def test_a_program_reads_keyword_arguments():
    advice = "give " + option("columns", {"a": ...}) + for_programs(" or call f()")
    assert Message("no field", advice=advice) == "no field; give columns={'a': ...} or call f()"


def test_a_pickled_error_holds_plain_text():
    data = pickle.dumps(ValidationError(MESSAGE, problems=[Problem(message=MESSAGE)]))
    error = pickle.loads(data)
    assert (str(error), error.problems[0].message) == (MESSAGE, MESSAGE)
    assert b"_messages" not in data
