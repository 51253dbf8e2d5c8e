"""Put a colleague's open tasks on hold if they have no due date.

python undated_tasks.py user@example.com
"""

import sys

from hexabase_async import F, Hexabase

undated = F("Assignee").contains(sys.argv[1]) & F("Due").is_empty() & (F("Status") == "未着手")

with Hexabase.from_env() as hx:
    tasks = hx.datastore("Office", "Tasks")
    for task in tasks.search(undated, fields=["Title"]):
        print(task["Title"])
    print(tasks.set_status(undated, "保留"))
