"""Reading and changing the design of a datastore: its fields and their options."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, Unpack

from ...core.callbacks import collect
from ...core.operation import Operation, compact, require_count
from ...core.replies import Reply
from ...errors import ValidationError
from ...models._base import localized
from ...models._text import show
from ...models.field_settings import AutoNumber, Caption, FieldFlags, FieldSettings, OptionSpec
from ...models.fields import Field, Option
from ..base import DatastoreResource, id_of, require_many
from ..catalog import DATASTORE
from . import field_bodies as bodies

_FIELD = DATASTORE + "/fields/{field_id}"
GET_FIELD = Operation("GetFieldSettings", "GET", _FIELD, "read")
CREATE_FIELD = Operation("CreateField", "POST", DATASTORE + "/fields", "write")
UPDATE_FIELD = Operation("UpdateField", "PUT", _FIELD, "write")
DELETE_FIELD = Operation("DeleteField", "DELETE", _FIELD, "write")
CREATE_OPTIONS = Operation("CreateFieldOptions", "POST", _FIELD + "/options", "write")
UPDATE_OPTIONS = Operation("UpdateFieldOptions", "PUT", _FIELD + "/options", "write")
DELETE_OPTIONS = Operation("DeleteFieldOptions", "DELETE", _FIELD + "/options", "write")
# A GET, but each one advances the counter.
GET_AUTO_NUMBER = Operation("GetAutoNumber", "GET", _FIELD + "/autonum", "write")

FieldType: TypeAlias = Literal[
    "text", "textarea", "select", "radio", "checkbox", "autonum", "number",
    "calc", "datetime", "file", "users", "dslookup", "label", "separator",
]  # fmt: skip


class AsyncSchemaEditor(DatastoreResource):
    """The fields of a datastore and their options.

    A field is named by display id, by internal id or by its `Field`; an option also by its label.
    After any change, even one whose outcome is unknown, this client reads the schema afresh.
    """

    __slots__ = ()

    async def field(self, field: Field | str) -> FieldSettings:
        """A field's settings and options, freshly read."""
        query = {"with_options": True}
        reply = await self._scope.send(GET_FIELD, id_of(field, "field"), query=query)
        return reply.load(FieldSettings)

    async def statuses(self) -> list[Option]:
        """The statuses, freshly read. They have no display ids if GetStatuses is refused."""
        return await self._scope.catalog.statuses(self._scope.app, self._scope.datastore)

    async def search_fields(self) -> list[Field]:
        """The fields that are offered as search conditions. Their options have no display ids."""
        return await self._scope.catalog.search_fields(self._scope.app, self._scope.datastore)

    async def create_field(
        self,
        name: Caption,
        type: FieldType,
        *,
        display_id: str | None = None,
        unique: bool = False,
        **flags: Unpack[FieldFlags],
    ) -> Field:
        """Add a field. Its options, and the settings of its type, are set afterwards.

        Args:
            name: The caption: one text for both languages, or `{"ja": ..., "en": ...}`.
            display_id: The server makes one up if this is None. It cannot be changed through here.
            unique: Have the server refuse a value that another item holds.
        """
        body = bodies.new_field(name, type, display_id, unique) | bodies.flags(flags)
        reply = await self._change(CREATE_FIELD, json=body)
        return reply.build(
            Field, {"name": localized(body["name"]), "dataType": type} | reply.object()
        )

    async def update_field(
        self,
        field: Field | str,
        *,
        name: Caption | None = None,
        default_option: Option | str | None = None,
        extra: Mapping[str, Any] | None = None,
        **flags: Unpack[FieldFlags],
    ) -> None:
        """Change some of a field's settings.

        The server may reset what a request leaves out, so the present settings are read and sent
        along. A change that someone else makes at the same moment can be overwritten.

        Args:
            default_option: The option that a select or radio field starts with.
            extra: Settings of the field's type under the vendor's keys, sent as they are.
        """
        if not isinstance(extra, Mapping | None):
            raise ValidationError(f"extra must be a mapping, not {show(extra)}")
        changes = bodies.flags(flags) | dict(extra or {})
        if name is not None:
            changes["name"] = bodies.caption(name, "name")
        present = await self.field(field)
        if default_option is not None:
            changes["selected"] = bodies.find_options(present, [default_option])[0].id
        if changes:
            await self._change(UPDATE_FIELD, present.id, json=bodies.kept(present) | changes)

    async def delete_field(self, field: Field | str) -> None:
        """Remove a field, and so its value from every item."""
        await self._change(DELETE_FIELD, (await self.field(field)).id)

    async def add_options(self, field: Field | str, options: Iterable[str | OptionSpec]) -> None:
        """Add options to a select, radio or checkbox field. `field()` then has their ids.

        Args:
            options: A label or an `OptionSpec` for each.
        """
        field_id = id_of(field, "field")
        if new := [bodies.new_option(o) for o in await collect(require_many(options, "options"))]:
            await self._change(CREATE_OPTIONS, field_id, json={"options": new})

    async def update_options(
        self, field: Field | str, changes: Mapping[str, str | OptionSpec]
    ) -> None:
        """Rename, disable or move options.

        Args:
            changes: For each option, by any of its names, its new label or an `OptionSpec`.

        Raises:
            ValidationError: An option is unknown, ambiguous or named twice. Nothing was changed.
        """
        if not isinstance(changes, Mapping):
            raise ValidationError(f"changes must map options to changes, not {show(changes)}")
        present = await self.field(field)
        pairs = zip(bodies.find_options(present, list(changes)), changes.values(), strict=True)
        if changed := [bodies.changed_option(option, spec) for option, spec in pairs]:
            await self._change(UPDATE_OPTIONS, present.id, json={"options": changed})

    async def delete_options(self, field: Field | str, options: Iterable[Option | str]) -> None:
        """Remove options. To keep one in the items that have it, disable it instead.

        Raises:
            ValidationError: An option is unknown, ambiguous or named twice. Nothing was changed.
        """
        names: Sequence[Option | str] = await collect(require_many(options, "options"))
        present = await self.field(field)
        if ids := [option.id for option in bodies.find_options(present, names)]:
            await self._change(DELETE_OPTIONS, present.id, json={"o_ids": ids})

    async def next_number(
        self, field: Field | str, *, branch: str | None = None, digits: int | None = None
    ) -> AutoNumber:
        """Draw a number from an autonum field. It is stored in no item: write it yourself.

        The counter is not the one that fills the field of new items.

        Args:
            branch: Has a counter of its own, and goes between the prefix and the number.
            digits: Pad the number with zeros to this width.

        Raises:
            ValidationError: There is no such autonum field.
            OutcomeUnknownError: The reply was lost, so a number may have been used up.
        """
        query: dict[str, Any] = compact({"branch_key": branch})
        if branch is not None and not (isinstance(branch, str) and branch):
            raise ValidationError(f"branch must be some text, not {show(branch)}")
        if digits is not None:
            query |= {"zero_padding": True, "digit": require_count(digits, "digits")}
        reply = await self._scope.send(GET_AUTO_NUMBER, id_of(field, "field"), query=query)
        return reply.load(AutoNumber, "result")

    async def _change(self, operation: Operation, *ids: str, json: Any = None) -> Reply:
        try:
            reply = await self._scope.send(operation, *ids, json=json)
        finally:
            # Everything, since the schema is cached under each name of the datastore.
            self._scope.catalog.clear()
        reply.json()
        return reply
