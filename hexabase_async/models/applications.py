"""Applications and the datastores in them."""

from __future__ import annotations

from attrs import frozen

from ._base import Model, localized, wire


@frozen(kw_only=True)
class DatastoreInfo(Model):
    """A datastore as an application lists it. Only `applications.datastores` has its display id."""

    id: str = wire("datastore_id")
    display_id: str | None = None
    name: str = wire(read=localized, default="")
    deleted: bool = False


@frozen(kw_only=True)
class Application(Model):
    """An application, which the vendor also calls a project."""

    id: str = wire("application_id")
    display_id: str | None = None
    name: str = wire(read=localized, default="")
    datastores: tuple[DatastoreInfo, ...] = ()
