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
from .models.bulk import BulkEntry, BulkResult
from .models.details import ItemDetails
from .models.fields import Field, FileRef, ItemRef, Option, UserRef
from .models.items import Item
from .models.pages import Page
from .models.typed import Column
from .models.writes import AccessKeys, Related
from .resources.datastore import AsyncDatastore
from .sync._facade import Pager
from .sync.client import Hexabase
from .sync.datastore import Datastore

__all__ = [
    "AccessKeys",
    "AsyncDatastore",
    "AsyncHexabase",
    "AsyncPager",
    "Attempt",
    "AuthenticationError",
    "BulkEntry",
    "BulkError",
    "BulkResult",
    "Column",
    "ConflictError",
    "Datastore",
    "DecodeError",
    "F",
    "Field",
    "FileRef",
    "Filter",
    "Hexabase",
    "HexabaseError",
    "Item",
    "ItemDetails",
    "ItemRef",
    "NotFoundError",
    "Option",
    "OutcomeUnknownError",
    "Page",
    "Pager",
    "PartialFailureError",
    "PermissionDeniedError",
    "Problem",
    "RateLimitError",
    "Related",
    "Retry",
    "ScriptRejectedError",
    "SearchTimeoutError",
    "ServerError",
    "TransportError",
    "UserRef",
    "ValidationError",
]
