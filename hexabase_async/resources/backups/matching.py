"""Finding what a backup names in an application whose ids may all be different."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from attrs import frozen

from ..._messages import Message, option
from ...formats.jsonl.reader import BackupReader, SavedFile
from ...models._codecs import codec_of
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field
from ...models.users import User
from .manifest import SavedDatastore

T = TypeVar("T")

OR_CLEAR = "To leave such values out, give " + option("dangling", "clear")


def pair_up(saved: Iterable[Any], present: Iterable[T], *attributes: str) -> dict[str, T]:
    """For each saved thing by id, its match by the first attribute that leaves no doubt."""
    pairs: dict[str, T] = {}
    left, free = list(saved), list(present)
    for attribute in attributes:
        values = [getattr(each, attribute) for each in left]
        for each, value in zip(left, values, strict=True):
            alike = [other for other in free if value and getattr(other, attribute) == value]
            if len(alike) == 1 == values.count(value):
                pairs[each.id] = alike[0]
                free.remove(alike[0])
        left = [each for each in left if each.id not in pairs]
    return pairs


@frozen
class TargetUsers:
    """The users of the target's workspace."""

    ids: frozenset[str]
    by_address: Mapping[str, str]

    @classmethod
    def of(cls, users: Sequence[User]) -> TargetUsers:
        """An address that several of them have names nobody."""
        addresses = {user.id: user.email.lower() for user in users if user.email}
        uses = Counter(addresses.values())
        by_address = {address: id for id, address in addresses.items() if uses[address] == 1}
        return cls(frozenset(user.id for user in users), by_address)


@frozen
class Allowances:
    """What may be absent from the target.

    Attributes:
        clears: Leave out a value that points to nothing, and do not refuse it.
        members: None if the user may not list them. Users' ids are then sent as they are.
        missing_files: The ids of the files that the backup lists as missing.
    """

    clears: bool
    members: TargetUsers | None
    missing_files: frozenset[str]


class MatchingReader(BackupReader):
    """Reads a datastore's lines with the target's options and users in place of the saved ones.

    Args:
        fields: The target's field for each saved one that has any, by id.

    Attributes:
        cleared: How many values were left out, by field.
    """

    def __init__(
        self,
        saved: SavedDatastore,
        fields: Mapping[str, Field],
        schema: Schema,
        allowances: Allowances,
        folder: Path,
    ) -> None:
        columns = {
            f.display_id: fields[f.id].display_id if f.id in fields else None for f in saved.fields
        }
        serials = [field.display_id for field in fields.values() if codec_of(field).is_serial]
        super().__init__(schema, {"columns": columns}, serials, folder)
        self._allowances = allowances
        self._saved = {fields[f.id].display_id: f.options for f in saved.fields if f.id in fields}
        self._matches = {
            name: pair_up(options, schema.fields[name].options, "id", "display_id", "label")
            for name, options in self._saved.items()
        }
        self.cleared = Counter[str]()

    def _check_keys(self) -> None:
        """The manifest gives the keys, and a file may have no lines."""

    def _refuse(self, line: int, key: str | None, reason: str) -> None:
        place = f"line {line}: " if key is None else f"line {line}, field {show(key)}: "
        self.problems.add(line, place + reason)

    def _option(self, field: Field, label: Any, exact: Any) -> str | None:
        name = field.display_id
        saved = [each for each in self._saved[name] if each.label == label]
        if len(saved) > 1:
            saved = [each for each in saved if exact in (each.display_id, each.id)]
        if len(saved) == 1 and (found := self._matches[name].get(saved[0].id)):
            return found.id
        if not saved and self._schema.choices[name].knows(label):  # the manifest does not list it
            return super()._option(field, label, exact)
        self._dangle(field, f"the field has no option for {show(label)}")
        return None

    def _item(self, field: Field, reference: Any) -> str | None:
        return None if self._lost_id(field, reference) else super()._item(field, reference)

    def _user(self, field: Field, reference: Any) -> str | None:
        if self._lost_id(field, reference):
            return None
        user_id, members = super()._user(field, reference), self._allowances.members
        if members is None or user_id in members.ids:
            return user_id
        address = reference.get("email") if isinstance(reference, dict) else None
        if not (found := members.by_address.get(str(address).lower())):
            self._dangle(field, f"the workspace has no user {show(address or user_id)}")
        return found

    def _file(self, entry: Any) -> SavedFile | None:
        is_listed = isinstance(entry, dict) and entry.get("id") in self._allowances.missing_files
        return None if is_listed and not entry.get("path") else super()._file(entry)

    def _lost_id(self, field: Field, reference: Any) -> bool:
        """Whether the server gave the backup only a name, as it may for something deleted."""
        if is_lost := isinstance(reference, dict) and not reference.get("id"):
            name = reference.get("title") or reference.get("name")
            self._dangle(field, f"the backup has no id for {show(name)}, which may be gone")
        return is_lost

    def _dangle(self, field: Field, reason: str) -> None:
        if not self._allowances.clears:
            raise ValueError(Message(reason, advice=OR_CLEAR))
        self.cleared[field.display_id] += 1
