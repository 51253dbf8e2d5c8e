"""An unofficial Python SDK for Hexabase, async and blocking."""

from . import _released
from .client import AsyncHexabase
from .core.environment import ClientOptions
from .core.settings import Attempt, Retry
from .errors import (
    AuthenticationError,
    BulkError,
    ConflictError,
    DeadlineError,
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
    WorkspaceError,
)
from .filters import F, Filter
from .formats.options import CsvOptions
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
from .models.field_settings import FieldFlags
from .models.writes import WriteOptions
from .paging.pager import AsyncPager
from .resources.account.auth import AsyncAuth
from .resources.account.handle import AsyncAccount
from .resources.admin.applications import AsyncApplications
from .resources.admin.groups import AsyncGroups
from .resources.admin.roles import AsyncRoles
from .resources.admin.users import AsyncUsers
from .resources.admin.workspaces import AsyncWorkspaces
from .resources.datastore.actions import AsyncActions
from .resources.datastore.attachments import AsyncAttachments
from .resources.datastore.handle import AsyncDatastore
from .resources.datastore.histories import AsyncHistories
from .resources.datastore.importing.jobs import AsyncImports
from .resources.datastore.importing.options import CsvImportOptions, ImportOptions
from .resources.datastore.links import AsyncLinks
from .resources.datastore.schema_editor import AsyncSchemaEditor
from .resources.events import AsyncWatch
from .resources.files import AsyncFiles, AsyncFileStream
from .resources.items.bulk import BulkCreateOptions, BulkUpdateOptions
from .resources.items.bulk_run import BulkOptions
from .resources.items.change_feed import AsyncChanges
from .resources.items.options import CreateOptions, UpdateOptions
from .resources.reports.chart import AsyncChart
from .resources.reports.report import AsyncReport
from .resources.search import AsyncSearch
from .resources.tasks import AsyncTasks
from .sync.account import Account, Auth
from .sync.admin import Applications, Groups, Roles, Users, Workspaces
from .sync.client import Hexabase
from .sync.datastore import (
    Actions,
    Attachments,
    Changes,
    Datastore,
    Histories,
    Imports,
    Links,
    SchemaEditor,
)
from .sync.pager import Pager
from .sync.reports import Chart, Report
from .sync.resources import Files, FileStream, Search, Tasks, Watch

__all__ = [
    "AccessKeys",
    "Account",
    "Actions",
    "Applications",
    "AsyncAccount",
    "AsyncActions",
    "AsyncApplications",
    "AsyncAttachments",
    "AsyncAuth",
    "AsyncChanges",
    "AsyncChart",
    "AsyncDatastore",
    "AsyncFileStream",
    "AsyncFiles",
    "AsyncGroups",
    "AsyncHexabase",
    "AsyncHistories",
    "AsyncImports",
    "AsyncLinks",
    "AsyncPager",
    "AsyncReport",
    "AsyncRoles",
    "AsyncSchemaEditor",
    "AsyncSearch",
    "AsyncTasks",
    "AsyncUsers",
    "AsyncWatch",
    "AsyncWorkspaces",
    "Attachments",
    "Attempt",
    "Auth",
    "AuthenticationError",
    "BulkCreateOptions",
    "BulkEntry",
    "BulkError",
    "BulkOptions",
    "BulkResult",
    "BulkUpdateOptions",
    "Changes",
    "Chart",
    "ClientOptions",
    "Column",
    "ConflictError",
    "CreateOptions",
    "CsvImportOptions",
    "CsvOptions",
    "Datastore",
    "DeadlineError",
    "DecodeError",
    "EventsMissed",
    "F",
    "Field",
    "FieldFlags",
    "FileRef",
    "FileStream",
    "Files",
    "Filter",
    "Groups",
    "Hexabase",
    "HexabaseError",
    "Histories",
    "ImportOptions",
    "Imports",
    "Invitee",
    "Item",
    "ItemDetails",
    "ItemEvent",
    "ItemRef",
    "Links",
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
    "Roles",
    "SchemaEditor",
    "ScriptRejectedError",
    "Search",
    "SearchTimeoutError",
    "ServerError",
    "Tasks",
    "TransportError",
    "UpdateOptions",
    "UserRef",
    "Users",
    "ValidationError",
    "Watch",
    "WorkspaceError",
    "Workspaces",
    "WriteOptions",
]

__version__ = "0.3.0"

_released.keep_importable()
