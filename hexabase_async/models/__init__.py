"""The values that the client returns and accepts. Import them from here, not from a submodule."""

from .account import Confirmation, PasswordReset, Profile, Registration
from .actions import Action, ActionForm, FormField
from .backups import BackupResult, MissingFile, Renumbering, RestoreResult
from .bulk import BulkEntry, BulkResult
from .column import Column
from .csv import CsvContents, CsvExportResult, CsvImportResult, CsvRow
from .details import ItemDetails, LinkedItems, StaleKeys
from .events import Event, EventsMissed, ItemEvent
from .field_settings import AutoNumber, FieldRole, FieldSettings, OptionSpec
from .fields import Field, FileRef, ItemRef, Option, UserRef
from .histories import HistoryEntry
from .items import Item
from .pages import Page
from .reports import ChartData, ChartSeries, ReportColumn, ReportRow
from .search import SavedCondition, SavedQuery, SearchHit
from .tasks import ImportJob, RowError, Task
from .users import AddedUser, Group, Invitation, Invitee, Role, User
from .workspaces import (
    Application,
    DatastoreInfo,
    PasswordPolicy,
    Workspace,
    WorkspaceFeatures,
    WorkspaceUsage,
)
from .writes import AccessKeys, Related

__all__ = [
    "AccessKeys",
    "Action",
    "ActionForm",
    "AddedUser",
    "Application",
    "AutoNumber",
    "BackupResult",
    "BulkEntry",
    "BulkResult",
    "ChartData",
    "ChartSeries",
    "Column",
    "Confirmation",
    "CsvContents",
    "CsvExportResult",
    "CsvImportResult",
    "CsvRow",
    "DatastoreInfo",
    "Event",
    "EventsMissed",
    "Field",
    "FieldRole",
    "FieldSettings",
    "FileRef",
    "FormField",
    "Group",
    "HistoryEntry",
    "ImportJob",
    "Invitation",
    "Invitee",
    "Item",
    "ItemDetails",
    "ItemEvent",
    "ItemRef",
    "LinkedItems",
    "MissingFile",
    "Option",
    "OptionSpec",
    "Page",
    "PasswordPolicy",
    "PasswordReset",
    "Profile",
    "Registration",
    "Related",
    "Renumbering",
    "ReportColumn",
    "ReportRow",
    "RestoreResult",
    "Role",
    "RowError",
    "SavedCondition",
    "SavedQuery",
    "SearchHit",
    "StaleKeys",
    "Task",
    "User",
    "UserRef",
    "Workspace",
    "WorkspaceFeatures",
    "WorkspaceUsage",
]
