"""The blocking face of `resources.schema`."""

from __future__ import annotations

from ..resources.schema import AsyncSchemaEditor
from ._facade import Facade, blocking


class SchemaEditor(Facade[AsyncSchemaEditor]):
    """The blocking form of `AsyncSchemaEditor`."""

    field = blocking(AsyncSchemaEditor.field)
    statuses = blocking(AsyncSchemaEditor.statuses)
    search_fields = blocking(AsyncSchemaEditor.search_fields)
    create_field = blocking(AsyncSchemaEditor.create_field)
    update_field = blocking(AsyncSchemaEditor.update_field)
    delete_field = blocking(AsyncSchemaEditor.delete_field)
    add_options = blocking(AsyncSchemaEditor.add_options)
    update_options = blocking(AsyncSchemaEditor.update_options)
    delete_options = blocking(AsyncSchemaEditor.delete_options)
    next_number = blocking(AsyncSchemaEditor.next_number)
