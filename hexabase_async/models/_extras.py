"""Optional libraries, each imported on first use."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from ..errors import HexabaseError


class MissingExtraError(HexabaseError, ImportError):
    """A feature needs a library that is not installed."""


def require(module: str, extra: str) -> Any:
    """The module, or an error that names the extra which installs it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module.partition(".")[0]:
            raise
    raise MissingExtraError(
        f"this needs {module}, which is not installed. Install the package with its "
        f"{extra!r} extra: hexabase-async[{extra}]"
    )


def _for_bundlers() -> None:
    """Never called. PyInstaller packs only what an import statement names, so name each here."""
    import pandas  # noqa: F401
    import polars  # noqa: F401
    import pyarrow.compute
    import pyarrow.parquet  # noqa: F401
    import python_calamine  # noqa: F401
    import xlsxwriter.exceptions  # noqa: F401
