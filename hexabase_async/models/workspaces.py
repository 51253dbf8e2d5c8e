"""Workspaces."""

from __future__ import annotations

from attrs import frozen

from ._base import Model, wire


@frozen(kw_only=True)
class Workspace(Model):
    """A workspace that the user can use."""

    id: str = wire("workspace_id", "w_id")
    name: str = wire("workspace_name", "name", default="")
