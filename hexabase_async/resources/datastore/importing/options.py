"""The keyword arguments of imports."""

from __future__ import annotations

from typing import Literal, TypeAlias

from ....formats.options import CsvOptions
from ....transfers.streaming import OnProgress
from ...items.bulk_run import BulkOptions

Mode: TypeAlias = Literal["upsert", "append", "replace"]


class CsvImportOptions(BulkOptions, CsvOptions, total=False):
    """The keyword arguments of `BulkOptions` and `CsvOptions` together."""


class ImportOptions(CsvOptions, total=False):
    """Keyword arguments of an import job, with those of `CsvOptions`.

    Attributes:
        send_encoding: What the server gets. By default UTF-8 with no byte-order mark.
        as_is: Send your bytes unchanged. Only a replace then checks them.
        filename: The name that the server is told. By default `import.csv`.
        content_type: The type that the server is told. By default it follows from `filename`.
        wait: False returns as soon as the server has accepted the file.
        timeout: The seconds to wait for the job's end, 600 by default. It is not cancelled.
        raise_on_error: False gives you the job instead of an error that carries it.
        on_progress: Called with the bytes uploaded and their total.
        restart_autonumbers: Count autonum fields from zero again.
        validate: The server's own switch for its data checks.
        no_queue: The server's own switch, which the vendor does not explain.
    """

    send_encoding: str
    as_is: bool
    filename: str
    content_type: str | None
    wait: bool
    timeout: float
    raise_on_error: bool
    on_progress: OnProgress | None
    restart_autonumbers: bool
    validate: bool
    no_queue: bool
