"""Each member's meters on the periods of a market, with gaps left open."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tallywatt.io.choices import Flow
from tallywatt.io.clock import midnight_s
from tallywatt.io.sheet import Flags, Floats, Ints


class Register(NamedTuple):
    """One flow of one meter."""

    kwh: Floats
    """In each period. NaN where there is no reading."""
    in_service: Flags
    """From its first reading to its last."""

    def over(self, other: "Register | None") -> "Register":
        """These readings for as long as they run, and the other's before and after."""
        if other is None:
            return self
        return Register(np.where(self.in_service, self.kwh, other.kwh), self.in_service | other.in_service)


Registers = dict[Flow, Register]


@dataclass(frozen=True, eq=False)
class MeterReadings:
    """Energy in each period. Import and export are NaN together, wherever either has no reading."""

    id: str
    import_kwh: Floats
    export_kwh: Floats
    in_service: Flags
    allocated_kwh: Floats | None = None
    """The part of its import that the grid operator counts as covered by the community."""
    surplus_kwh: Floats | None = None
    """The part of its export that the grid operator counts as not taken by the community."""
    measured: tuple[str, ...] = ("import", "export")
    """Which of the two it has a register for."""

    @classmethod
    def of(cls, name: str, registers: Registers, periods: int) -> Self:
        """A negative reading is flow the other way. A register that starts after the other was idle."""
        flows = {flow: registers[flow] for flow in ("import", "export") if flow in registers}
        in_service = np.zeros(periods, bool)
        for register in flows.values():
            in_service |= register.in_service
        kwh = {flow: np.where(in_service, 0.0, np.nan) for flow in ("import", "export")}
        for flow, register in flows.items():
            begun = np.maximum.accumulate(register.in_service)
            own = np.where(begun, register.kwh, 0.0)
            kwh[flow] += np.maximum(own, 0)
            kwh["export" if flow == "import" else "import"] += np.maximum(-own, 0)
        allocated, surplus = (
            registers[flow].kwh if flow in registers else None for flow in ("allocated", "surplus")
        )
        return cls(name, kwh["import"], kwh["export"], in_service, allocated, surplus, tuple(flows))

    def within(self, periods: Flags) -> Self:
        """Return the meter with nothing flowing outside some periods."""
        keys = ("import_kwh", "export_kwh", "allocated_kwh", "surplus_kwh")
        cut: dict[str, Any] = {
            key: np.where(periods, kwh, 0.0) for key in keys if (kwh := getattr(self, key)) is not None
        }
        return replace(self, in_service=self.in_service & periods, **cut)


@dataclass(frozen=True, eq=False)
class Metering:
    zone: dt.tzinfo
    edges_s: Ints
    """Between the periods, in UTC: one more than there are periods."""
    members: dict[str, tuple[MeterReadings, ...]]
    notes: tuple[str, ...] = ()
    """What was concluded of the files."""

    def day(self, day: dt.date) -> slice:
        """The periods of a local day."""
        ends_s = [midnight_s(day + dt.timedelta(days=n), self.zone) for n in (0, 1)]
        return slice(*np.searchsorted(self.edges_s[:-1], ends_s).tolist())

    def gaps(self, meter: MeterReadings) -> list[tuple[int, int]]:
        """The stretches, between a meter's first reading and its last, that have none."""
        missing = np.isnan(meter.import_kwh) & meter.in_service
        turns_s = self.edges_s[np.flatnonzero(np.diff(missing, prepend=False, append=False))].tolist()
        return list(zip(turns_s[::2], turns_s[1::2], strict=True))
