"""Result tables with typed values."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias

from tallywatt.errors import InputError
from tallywatt.io.cells import Row, cell_text

Rows: TypeAlias = list[dict[str, Any]]

_TEXTS = ("participant", "seller", "buyer", "variant")
_COUNTS = ("period", "round", "rounds", "trades", "days", "participants")


def require_table(name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"there is no table {name!r}. Choose from {', '.join(known)}.")


def typed(rows: Iterable[Row], zone: dt.tzinfo = dt.UTC) -> Rows:
    """An empty cell is None. Times share one zone, or pandas would take a clock change's for objects."""

    def value(column: str, cell: str) -> Any:
        if not cell:
            return None
        if column in _TEXTS:
            return cell_text(cell)
        if column == "time":
            return dt.datetime.fromisoformat(cell).astimezone(zone)
        try:
            return int(cell) if column in _COUNTS else float(cell)
        except ValueError:
            return cell_text(cell)

    return [{column: value(column, cell) for column, cell in row.items()} for row in rows]


def price_rows(trades: Rows, tariffs: Rows) -> Rows:
    """What was traded of each good, and its mean price. Energy is listed even if none was."""
    by_good = defaultdict(list)
    for trade in trades:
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
