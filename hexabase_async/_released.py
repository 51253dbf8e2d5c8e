"""Keeps picklable classes importable from the modules that they were released in.

A pickle names a class by its module. When you move or rename such a class, add its old place here.
`tests/stored/format*/classes.txt` lists the classes of each release.
"""

import sys
from types import ModuleType

from .models import Application, Column, DatastoreInfo, Group, StaleKeys
from .models.items import Targets

_MOVED: dict[str, type] = {
    "models.typed.Column": Column,  # 0.1.0
    "models._matching.Column": Column,  # 0.2.0
    "models._lookups.Targets": Targets,
    "models.applications.Application": Application,
    "models.applications.DatastoreInfo": DatastoreInfo,
    "models.groups.Group": Group,
    "models.links.StaleKeys": StaleKeys,
}


def keep_importable() -> None:
    """Put each class in its old module, or in a stand-in for a module that is gone."""
    for place, moved in _MOVED.items():
        module, _, name = f"{__package__}.{place}".rpartition(".")
        old = sys.modules.setdefault(module, ModuleType(module))
        setattr(old, name, moved)
        package, _, child = module.rpartition(".")
        if package in sys.modules:  # as an import would
            vars(sys.modules[package]).setdefault(child, old)
