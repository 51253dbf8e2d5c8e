"""A class that users could pickle is still where their pickles look for it."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import hexabase_async
from hexabase_async import models, testing

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("listing", ["format1/classes.txt", "format2/classes.txt"])
def test_each_class_loads_from_its_released_module(listing):
    for place in (FOLDER / listing).read_text(encoding="utf-8").split():
        module, _, name = place.rpartition(".")
        found = pickle.loads(f"c{module}\n{name}\n.".encode())
        homes = [testing] if ".testing." in place else [models, hexabase_async]
        assert isinstance(found, type), place
        assert all(getattr(home, name, found) is found for home in homes), place


def test_a_pickle_of_a_moved_class_loads_before_the_package_is_imported():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer)[-1])"
    options = (FOLDER / "format2" / "pickles" / "options.pickle").read_bytes()
    shown = subprocess.check_output([sys.executable, "-c", program], input=options)
    assert shown.startswith(b"Column(")
