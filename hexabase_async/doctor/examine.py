"""Running the checks in order."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from ..client import AsyncHexabase
from ..errors import HexabaseError, ValidationError
from .access import ACCOUNT, ESSENTIAL, ROUTES, Tenant
from .check import Check, Checks, Failed, Finding, NotTestable, describe
from .paging import PAGING
from .reading import READING
from .sample import Sample
from .writing import CLEANUP, WRITING, Scratch

_CANDIDATES = 10
_DATASTORE = "datastore"
_RETIRED = ("id-exclusion",)  # nothing relies on these now, but a script may still name them


async def examine(
    hx: AsyncHexabase,
    workspace: str | None,
    datastore: tuple[str, str] | None,
    report: Callable[[Finding], None],
    *,
    write: bool = False,
    only: Collection[str] = (),
) -> None:
    """Report on every check. Without `write`, no data is changed.

    Args:
        hx: A client that has credentials and no workspace.
        datastore: Its application and itself. By default, one with many field types is chosen.
        only: Names of checks. Those that the others need always run.
    """
    if write and datastore is None:
        raise ValidationError("checks that write need a datastore that you name")
    if unknown := set(only) - {*names(), *_RETIRED}:
        raise ValidationError(f"there is no check named {', '.join(map(repr, sorted(unknown)))}")
    blocked: str | None = None

    async def run(checks: Checks[Any], subject: object, *, essential: bool = False) -> None:
        nonlocal blocked
        for check in checks:
            if essential or checks is CLEANUP or not only or check.name in only:
                finding = await _finding(check, subject, blocked)
                report(finding)
                if essential and finding.outcome != "passed":
                    blocked = blocked or f"it needs the check {check.name!r}"

    tenant, found = Tenant(hx, workspace), list[Sample]()
    await run(ESSENTIAL, tenant, essential=True)
    await run(ACCOUNT, tenant)
    await run(_choosing(datastore, found), tenant, essential=True)
    sample = found[0] if found else None
    for checks in (ROUTES, PAGING, READING):
        await run(checks, sample)
    if write:
        scratch = sample and Scratch(sample)
        try:
            await run(WRITING, scratch)
        finally:  # after Ctrl-C too
            await run(CLEANUP, scratch)


def names() -> list[str]:
    """The name of every check."""
    groups: list[Checks[Any]] = [ESSENTIAL, ACCOUNT, ROUTES, PAGING, READING, WRITING, CLEANUP]
    return [_DATASTORE, *(check.name for checks in groups for check in checks)]


async def _finding(check: Check[Any], subject: object, blocked: str | None) -> Finding:
    name, assumption = check.name, check.assumption
    try:
        if blocked:
            raise NotTestable(blocked)
        if isinstance(subject, Sample):
            with suppress(Failed):
                return Finding(name, "passed", assumption, await check.test(subject) or "")
            subject.forget()  # a colleague may have changed an item since it was read
        return Finding(name, "passed", assumption, await check.test(subject) or "")
    except NotTestable as reason:
        return Finding(name, "not testable", assumption, str(reason))
    except Failed as failure:
        detail = str(failure)
    except HexabaseError as error:
        detail = describe(error)
    except Exception as error:  # from a reply that a check did not foresee
        detail = f"unexpected {type(error).__name__}"
    return Finding(name, "failed", assumption, detail, check.affects, check.advice)


def _choosing(named: tuple[str, str] | None, found: list[Sample]) -> Checks[Tenant]:
    checks: Checks[Tenant] = Checks()

    @checks.add(
        _DATASTORE,
        "The datastore can be searched",
        affects="Every read of its items.",
        advice="Give APP and DATASTORE as the ls command shows them, and check the user's roles.",
    )
    async def choose(tenant: Tenant) -> str | None:
        # This client addresses the workspace by internal ids, and never selects it again.
        hx = tenant.hx.with_token(tenant.token, workspace=tenant.workspace)
        if named:
            await hx.datastore(*named).count()
            found.append(Sample(hx, hx.datastore(*named)))
            return None
        listed = [(app.id, d.id) for app in await hx.applications.list() for d in app.datastores]
        variety = {}
        for ids in listed[:_CANDIDATES]:
            with suppress(HexabaseError):
                if await (store := hx.datastore(*ids)).count():
                    variety[ids] = len({field.type for field in await store.fields()})
        if not variety:
            raise NotTestable("none with items was found. Give APP and DATASTORE")
        found.append(Sample(hx, hx.datastore(*max(variety, key=variety.__getitem__))))
        return f"chose the one with most field types, of {len(variety)}"

    return checks
