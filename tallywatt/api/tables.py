"""Result tables with typed values."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self, TypeAlias

from tallywatt.errors import InputError
from tallywatt.io.cells import Row, cell_text

Rows: TypeAlias = list[dict[str, Any]]

_TEXTS = ("participant", "seller", "buyer", "variant")
_COUNTS = ("period", "round", "days")


class Tabled:
    """A result with tables. They are no fields, so that `asdict` and `==` see its figures alone."""

    _tables: Mapping[str, Callable[[], Rows]] = MappingProxyType({})
    _shown: Callable[[], str] | None = None

    def table(self, name: str) -> Rows:
        """Return a table's rows, as `pandas.DataFrame` takes them."""
        if name not in self._tables:
            raise InputError(
                f"there is no table {name!r}. This result has {', '.join(self._tables) or 'none'}."
            )
        return self._tables[name]()

    def _holding(
        self, tables: Mapping[str, Callable[[], Rows]], shown: Callable[[], str] | None = None
    ) -> Self:
        vars(self).update(_tables=tables, _shown=shown)
        return self

    def _repr_html_(self) -> str | None:
        return None if self._shown is None else self._shown()


def typed(rows: Iterable[Row], zone: dt.tzinfo = dt.UTC) -> Rows:
    """An empty cell is None. Times share one zone, or pandas would take a clock change's for objects."""

    def value(column: str, cell: str) -> Any:
        if not cell:
            return None
        if column in _TEXTS:
            return cell_text(cell)
        if column == "time":
            return dt.datetime.fromisoformat(cell).astimezone(zone)
        if column == "day":
            return dt.date.fromisoformat(cell)
        if column == "counted":
            return cell == "true"
        try:
            return int(cell) if column in _COUNTS else float(cell)
        except ValueError:
            return cell_text(cell)

    return [{column: value(column, cell) for column, cell in row.items()} for row in rows]


def price_rows(traded: Sequence[Row], offered: Sequence[Row], zone: dt.tzinfo) -> Rows:
    """What was traded of each good, and its mean price. Energy is listed even if none was."""
    tariffs, by_good = typed(offered, zone), defaultdict(list)
    for trade in typed(traded):
        by_good[trade["product"], trade["period"]].append(trade)

    def row(product: str, tariff: dict[str, Any]) -> dict[str, Any]:
        own: Sequence[dict[str, Any]] = by_good.get((product, tariff.get("period")), ())
        quantity = math.fsum(trade["quantity"] for trade in own)
        prices = {trade["price"] for trade in own}
        if len(prices) > 1:
            prices = {math.fsum(trade["quantity"] * trade["price"] for trade in own) / quantity}
        figures = {"quantity": quantity, "price": next(iter(prices), None)}
        grid = {key: tariff[key] if product == "energy" else None for key in ("import_price", "export_price")}
        return (
            {"product": product, "period": tariff.get("period"), "time": tariff.get("time")} | figures | grid
        )

    products = dict.fromkeys(["energy", *(product for product, _ in by_good)])
    return [
        row(product, tariff)
        for product in products
        for tariff in ([{}] if (product, None) in by_good else tariffs)
    ]
