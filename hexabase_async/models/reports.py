"""The columns and rows of data reports, and the series of charts."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from attrs import frozen

from ..errors import DecodeError
from ._base import Model, dig, load, localized, wire
from ._text import show
from ._times import localize
from .fields import Field, UserRef
from .items import UNREADABLE, RowMapping

ROW_KEYS = frozenset(
    {"i_id", "d_id", "rev_no", "items", "created_at", "updated_at", "lookup_items"}
    | {"id_value_results"}
)


@frozen(kw_only=True)
class ReportColumn(Field):
    """A column of a report, or of the report behind a chart.

    Attributes:
        id: The column's own internal id, not that of the field behind it.
        display_id: The id set on screen, or `id` for a column that has none.
    """

    id: str = wire("rpf_id")
    display_id: str = wire("display_id", "rpf_id")
    name: str = wire("name", "title", read=localized, default="")
    type: str = wire("dataType", "data_type", default="")


class ReportRow(RowMapping):
    """One row of a report: a read-only mapping from column display id to Python value.

    Values have the types that an `Item` gives. An empty cell is `None`, or `[]` for a list.
    """

    __slots__ = ()

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(self._schema.no_such_field(name))
        try:
            return self._listed(name) or self._schema.readers[name](self._row)
        except UNREADABLE as error:
            raise self._unreadable(name, error) from None

    def __repr__(self) -> str:
        cells = {name: self._row.get(name) for name in self}
        return f"<{type(self).__name__} {cells}>"

    @property
    def item_ids(self) -> list[str]:
        """The ids of the items that the row was made from."""
        sources = self._row.get("items")
        found = [self._row, *(sources if isinstance(sources, list) else ())]
        return list(dict.fromkeys(i for row in found if isinstance(i := dig(row, "i_id"), str)))

    @property
    def created_at(self) -> datetime | None:
        """When the main source's item was created, if `include_times=True` asked for it."""
        return self._time("created_at")

    @property
    def updated_at(self) -> datetime | None:
        """When it was last updated, likewise."""
        return self._time("updated_at")

    def _listed(self, name: str) -> list[Any] | None:
        """A cell's members one by one. The cell itself joins them by commas, without quoting."""
        cells, codec = self._row.get("id_value_results"), self._schema.codecs[name]
        pairs = cells.get(name) if isinstance(cells, dict) else None
        if not (codec.is_list and isinstance(pairs, list)):
            return None
        if codec.has_options:
            return [load(str, dig(pair, "value")) for pair in pairs]
        if codec.refers_to is UserRef:
            return [UserRef(id=dig(p, "id"), name=dig(p, "value"), raw=p) for p in pairs]
        return None

    def _time(self, key: str) -> datetime | None:
        if not (value := self._row.get(key)):
            return None
        try:
            if key in self:
                raise ValueError(f"a column has this name, so it is row[{key!r}] and not the time")
            moment = datetime.fromisoformat(str(value).replace("/", "-"))
            zone = self._schema.timezone
            return moment if moment.tzinfo else localize(moment, zone).astimezone(zone)
        except UNREADABLE as error:
            raise self._unreadable(key, error) from None

    def _unreadable(self, name: str, error: Exception) -> DecodeError:
        return DecodeError(
            f"report column {name!r}: cannot read {show(self._row.get(name))}: {error}. "
            "The value as sent is in row.raw"
        )


def _texts(values: Any) -> Any:
    return ["" if v is None else str(v) for v in values] if isinstance(values, list) else values


@frozen(kw_only=True)
class ChartSeries(Model):
    """One series of a chart.

    Attributes:
        values: One for each of the chart's labels: an `int`, a `Decimal`, or None for a gap.
    """

    label: str = ""
    values: tuple[Any, ...] = wire("data", default=())


@frozen(kw_only=True)
class ChartData(Model):
    """What a chart shows. Only the shape of `barStacked` is published; for others, see `raw`.

    Attributes:
        type: The kind of chart.
        labels: The categories along its axis.
        series: The series, in no useful order.
    """

    type: str = wire("chart.type")
    title: str | None = wire("title.text", default=None)
    labels: tuple[str, ...] = wire(read=_texts, default=())
    series: tuple[ChartSeries, ...] = wire("datasets", default=())
