"""A Hexabase stand-in for tests and demos: a real HTTP server on loopback, with state in memory.

It follows the vendor's published reference and samples. It has not been compared with a live
tenant.
"""

from ._faults import Fault, RequestRecord
from ._sandbox import Sandbox
from ._table import Field, Table
from ._world import Mail

__all__ = ["Fault", "Field", "Mail", "RequestRecord", "Sandbox", "Table"]
