"""The little that a publisher's files do not say about themselves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from tallywatt.io.choices import DateOrder, Mark
from tallywatt.io.words import plain

NEM_TIME = "Australia/Brisbane"
"""Australia's market runs on +10:00 all year."""


@dataclass(frozen=True)
class Layout:
    name: str
    signs: tuple[str, ...] = ()
    """Cells above the readings begin with each of these, in `squeezed` form."""
    home: str | None = None
    """The zone of the publisher's customers."""
    clock: str | None = None
    """The zone of the stamps, wherever the customer lives."""
    stamps: Mark | None = None
    date_order: DateOrder | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    """By header."""
    prices: bool = False
    header_row: str | None = None
    """Where several rows describe each column, the labels of those with its content, meter and owner."""
    meter_row: str | None = None
    member_row: str | None = None


_LAYOUTS = (
    Layout(
        "AEMO prices",
        ("settlementdate", "rrp"),
        clock=NEM_TIME,
        stamps="end",
        units={"rrp": "AUD/MWh", "totaldemand": "MW"},
        prices=True,
    ),
    Layout("ENTSO-E", ("mtu",), date_order="day-first", prices=True),
    Layout(
        "EDA community report",
        ("meteringpointid", "metercode"),
        "Europe/Vienna",
        stamps="start",
        header_row="metercode",
        meter_row="meteringpointid",
        member_row="name",
    ),
    Layout("Enedis", ("identifiantprm", "horodate"), "Europe/Paris", stamps="end", date_order="day-first"),
    Layout("ESB Networks", ("mprn", "readtype"), "Europe/Dublin", date_order="day-first"),
    Layout("Fluvius", ("ean", "register", "volume"), "Europe/Brussels", date_order="day-first"),
    Layout("Netz NÖ", ("messzeitpunkt",), "Europe/Vienna", stamps="end"),
    Layout("Octopus Energy", ("consumptionkwh", "start", "end"), "Europe/London"),
    Layout("Green Button CSV", ("type", "date", "starttime", "endtime", "notes"), date_order="month-first"),
)


def squeezed(text: str) -> str:
    return plain(text).replace(" ", "")


def recognise(cells: Iterable[str]) -> Layout:
    """The layout whose signs are among the cells above the readings."""
    heads = {squeezed(cell) for cell in cells}
    for layout in _LAYOUTS:
        if all(any(head.startswith(sign) for head in heads) for sign in layout.signs):
            return layout
    return Layout("table")
