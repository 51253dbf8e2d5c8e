"""The names that the package exports."""

from .client import AsyncHexabase
from .core.pager import AsyncPager
from .core.settings import Attempt, Retry
from .errors import (
    AuthenticationError,
    BulkError,
    ConflictError,
    DecodeError,
    HexabaseError,
    NotFoundError,
    OutcomeUnknownError,
    PartialFailureError,
    PermissionDeniedError,
    Problem,
    RateLimitError,
    ScriptRejectedError,
    SearchTimeoutError,
    ServerError,
    TransportError,
    ValidationError,
)
from .filters import F, Filter
from .models import (
    AccessKeys,
    BulkEntry,
    BulkResult,
    Column,
    EventsMissed,
    Field,
    FileRef,
    Invitee,
    Item,
    ItemDetails,
    ItemEvent,
    ItemRef,
    Option,
    OptionSpec,
    Page,
    Related,
    UserRef,
)
from .resources.charts import AsyncChart
from .resources.datastore import AsyncDatastore
from .resources.events import AsyncWatch
from .resources.reports import AsyncReport
from .sync._facade import Pager
from .sync.charts import Chart
from .sync.client import Hexabase
from .sync.datastore import Datastore
from .sync.events import Watch
from .sync.reports import Report

__all__ = [
    "AccessKeys",
    "AsyncChart",
    "AsyncDatastore",
    "AsyncHexabase",
    "AsyncPager",
    "AsyncReport",
    "AsyncWatch",
    "Attempt",
    "AuthenticationError",
    "BulkEntry",
    "BulkError",
    "BulkResult",
    "Chart",
    "Column",
    "ConflictError",
    "Datastore",
    "DecodeError",
    "EventsMissed",
    "F",
    "Field",
    "FileRef",
    "Filter",
    "Hexabase",
    "HexabaseError",
    "Invitee",
    "Item",
    "ItemDetails",
    "ItemEvent",
    "ItemRef",
    "NotFoundError",
    "Option",
    "OptionSpec",
    "OutcomeUnknownError",
    "Page",
    "Pager",
    "PartialFailureError",
    "PermissionDeniedError",
    "Problem",
    "RateLimitError",
    "Related",
    "Report",
    "Retry",
    "ScriptRejectedError",
    "SearchTimeoutError",
    "ServerError",
    "TransportError",
    "UserRef",
    "ValidationError",
    "Watch",
]
