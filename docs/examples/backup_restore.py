"""Back up a datastore of the application Shop with its files, or restore one.

python backup_restore.py backup Orders FOLDER
python backup_restore.py restore EmptyOrders FOLDER
"""

import argparse
from pathlib import Path

from hexabase_async import Hexabase

parser = argparse.ArgumentParser(description="Back up or restore a datastore.")
parser.add_argument("command", choices=["backup", "restore"])
parser.add_argument("datastore")
parser.add_argument("folder", type=Path)
arguments = parser.parse_args()
items, files = arguments.folder / "items.jsonl", arguments.folder / "files"

with Hexabase.from_env() as hx:
    store = hx.datastore("Shop", arguments.datastore)
    if arguments.command == "backup":
        arguments.folder.mkdir(parents=True, exist_ok=True)
        print(store.export(items, attachments=files).rows, "items saved")
    else:
        print(store.import_file(items, attachments=files))
