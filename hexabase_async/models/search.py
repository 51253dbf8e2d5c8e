"""Hits of the full-text search, and saved filters."""

from __future__ import annotations

from typing import Any

from attrs import frozen

from ._base import Model, localized, wire


@frozen(kw_only=True)
class SearchHit(Model):
    """One place where the words were found. Its ids are internal ones.

    Attributes:
        category: `items`, `files` or `histories`.
        snippets: The text round the words, which are in `<em class='searched_em'>`. The rest is
            users' text and may not be escaped: do not put it in a page as it is.
    """

    category: str
    title: str = ""
    snippets: tuple[str, ...] = wire("highlight_value.value", default=())
    item_id: str | None = wire("i_id", default=None)
    field_id: str | None = wire("f_id", default=None)
    file_name: str | None = None
    datastore_id: str | None = wire("d_id", default=None)
    datastore_name: str = wire(read=localized, default="")
    app_id: str | None = wire("p_id", default=None)
    app_name: str = wire("project_name", read=localized, default="")
    workspace_id: str | None = wire("w_id", default=None)


@frozen(kw_only=True)
class SavedCondition(Model):
    """One condition of a saved filter. Fields, options and statuses go by internal id."""

    field_id: str = wire("id")
    type: str | None = wire("data_type", default=None)
    values: tuple[Any, ...] = wire("search_value", default=())


@frozen(kw_only=True)
class SavedQuery(Model):
    """A filter that the user saved on screen. The API has no route that runs one."""

    id: str = wire("q_id")
    name: str = ""
    description: str = wire("desc", default="")
    app_id: str | None = wire("projectId", default=None)
    datastore_id: str | None = wire("datastoreId", default=None)
    display_order: int = 0
    conditions: tuple[SavedCondition, ...] = ()
