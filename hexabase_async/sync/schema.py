"""The blocking face of `resources.schema`."""

from __future__ import annotations

from ..resources.schema import AsyncSchemaEditor
from ._facade import Facade


class SchemaEditor(Facade[AsyncSchemaEditor]):
    """Field definitions."""
