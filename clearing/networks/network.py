"""A connected network, as plain data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import NamedTuple, Self

ISLAND, AMBIGUOUS = -1, -2
"""What a number or a name points to when it gives no usable bus."""


class Bus(NamedTuple):
    """A bus as a file gives it. Shunts are what they draw at 1 p.u."""

    name: str
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    load_kw: float = 0.0
    load_kvar: float = 0.0
    generation_kw: float = 0.0
    generation_kvar: float = 0.0
    shunt_kw: float = 0.0
    shunt_kvar: float = 0.0


class Line(NamedTuple):
    """A line or a transformer: an ideal transformer `ratio : 1` at the start, then a pi section.

    `limit_kw` bounds the flow in the DC model. In the branch-flow model it bounds the current at both
    ends of the pi section, to that which carries so many kVA at 1 p.u.
    """

    name: str
    start: int
    end: int
    r_pu: float
    x_pu: float
    limit_kw: float | None = None
    g_pu: float = 0.0
    b_pu: float = 0.0
    ratio: float = 1.0
    shift_degrees: float = 0.0


@dataclass(frozen=True)
class Network:
    """Every bus is connected to the slack. Buses and lines are referred to by their positions here."""

    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    slack: int
    slack_voltage_pu: float
    base_kva: float
    numbers: tuple[tuple[int, int], ...]
    """Each bus number of the file, and its position here or ISLAND."""
    names: tuple[tuple[str, int], ...]
    """Each bus name of the file, and its position here, ISLAND or AMBIGUOUS."""
    notes: tuple[str, ...] = ()
    """What the user should know of how the file was read."""

    def index_of(self, written: int | str) -> int:
        """The position of a bus. Text is a name if any bus has it, and otherwise may be a number."""
        numbers, names = self._lookups
        if isinstance(written, str):
            text, shown = tidy_name(written), f'"{written[:80]}"'
            is_number = text.isdecimal() and len(text) < 20
            index = names.get(text, numbers.get(int(text)) if is_number else None)
        else:
            text, shown = str(written), str(written)
            index = numbers.get(written, None if numbers else names.get(text))
        if index is None:
            raise ValueError(f"names bus {shown}, which is not in the network. {self._cure(written)}")
        if index == ISLAND:
            raise ValueError(
                f"names bus {shown}, which is on an island: no line in service joins it to bus "
                f'"{self.buses[self.slack].name}", where the grid is. Choose another bus, or connect it.'
            )
        if index == AMBIGUOUS:
            raise ValueError(f"names bus {shown}, but several buses have that name. Give its number.")
        return index

    @property
    def radial(self) -> bool:
        return len(self.lines) == len(self.buses) - 1

    @cached_property
    def feeding_lines(self) -> tuple[int | None, ...]:
        """For each bus, the line that leads towards the slack. Only a radial network has them."""
        if not self.radial:
            raise ValueError(
                f"the network has {len(self.lines) - len(self.buses) + 1} loop(s), and the branch-flow "
                "model needs a radial feeder. Open the loops, or use the DC model."
            )
        found = reached_from(self.slack, self.lines)
        return tuple(found[bus] for bus in range(len(self.buses)))

    @cached_property
    def parents(self) -> tuple[int | None, ...]:
        """For each bus of a radial network, its neighbour towards the slack. None at the slack."""
        return tuple(
            None if line is None else self.lines[line].start + self.lines[line].end - bus
            for bus, line in enumerate(self.feeding_lines)
        )

    def with_limits(
        self,
        line_kw: float | None = None,
        min_voltage_pu: float | None = None,
        max_voltage_pu: float | None = None,
    ) -> Self:
        """Put each limit that is given in place of the file's, on every line or bus."""
        buses = tuple(
            bus._replace(
                min_voltage_pu=bus.min_voltage_pu if min_voltage_pu is None else min_voltage_pu,
                max_voltage_pu=bus.max_voltage_pu if max_voltage_pu is None else max_voltage_pu,
            )
            for bus in self.buses
        )
        for index, bus in enumerate(buses):
            low, high = bus.min_voltage_pu, bus.max_voltage_pu
            if index != self.slack and low is not None and high is not None and low > high:
                raise ValueError(
                    f'gives bus "{bus.name}" a lowest voltage of {low:g} p.u., above its highest of '
                    f"{high:g}. Widen the band."
                )
        lines = self.lines if line_kw is None else (line._replace(limit_kw=line_kw) for line in self.lines)
        return replace(self, buses=buses, lines=tuple(lines))

    def drawn_in(self, margin: float) -> Self:
        """Tighten every limit by a share: of itself for a line, and of the band for each end of a bus's.

        Where a bus has one limit only, its band runs from there to 1 p.u.
        """
        buses = []
        for bus in self.buses:
            low, high = bus.min_voltage_pu, bus.max_voltage_pu
            step = margin * abs((1.0 if high is None else high) - (1.0 if low is None else low))
            low, high = None if low is None else low + step, None if high is None else high - step
            buses.append(bus._replace(min_voltage_pu=low, max_voltage_pu=high))
        lines = (
            line if line.limit_kw is None else line._replace(limit_kw=line.limit_kw * (1 - margin))
            for line in self.lines
        )
        return replace(self, buses=tuple(buses), lines=tuple(lines))

    @cached_property
    def _lookups(self) -> tuple[dict[int, int], dict[str, int]]:
        return dict(self.numbers), dict(self.names)

    def _cure(self, written: int | str) -> str:
        numbers, names = self._lookups
        if isinstance(written, str) and (nearest := get_close_matches(written[:200], names, n=1)):
            return f'Did you mean "{nearest[0]}"?'
        if numbers:
            return f"Its buses have numbers from {min(numbers)} to {max(numbers)}."
        return f'Its buses have names such as "{self.buses[-1].name}".'


def tidy_name(name: str) -> str:
    return " ".join(name.split())


def reached_from(slack: int, lines: Sequence[Line]) -> dict[int, int | None]:
    """Each bus that lines join to the slack, nearest first, with the line by which it is first reached."""
    neighbours: dict[int, list[tuple[int, int]]] = {}
    for index, line in enumerate(lines):
        neighbours.setdefault(line.start, []).append((line.end, index))
        neighbours.setdefault(line.end, []).append((line.start, index))
    found: dict[int, int | None] = {slack: None}
    queue = [slack]
    for bus in queue:
        for neighbour, index in neighbours.get(bus, ()):
            if neighbour not in found:
                found[neighbour] = index
                queue.append(neighbour)
    return found


def connected_network(
    buses: Sequence[Bus],
    lines: Sequence[Line],
    slack: int,
    slack_voltage_pu: float,
    base_kva: float,
    numbers: Iterable[tuple[int, int]],
    names: Iterable[tuple[str, int]],
    notes: Iterable[str] = (),
) -> Network:
    """Keep the part that is joined to the slack. The other buses stay known, as islands."""
    kept = {old: new for new, old in enumerate(sorted(reached_from(slack, lines)))}
    named: dict[str, int] = {}
    for name, old in names:
        index = kept.get(old, ISLAND)
        named[tidy_name(name)] = index if named.get(tidy_name(name), index) == index else AMBIGUOUS
    inside = [
        line._replace(start=kept[line.start], end=kept[line.end])
        for line in lines
        if line.start in kept and line.start != line.end
    ]
    single = _without_twins(inside)
    return Network(
        tuple(buses[old] for old in kept),
        tuple(single if len(single) == len(kept) - 1 else inside),
        kept[slack],
        slack_voltage_pu,
        base_kva,
        tuple((number, kept.get(old, ISLAND)) for number, old in numbers),
        tuple(named.items()),
        tuple(notes),
    )


def _without_twins(lines: Sequence[Line]) -> list[Line]:
    """Equal lines side by side act as one, so a substation's two transformers leave a feeder radial."""
    groups: dict[Line, list[str]] = {}
    for line in lines:
        groups.setdefault(line._replace(name=""), []).append(line.name)
    return [
        line._replace(
            name=" + ".join(dict.fromkeys(names)),
            r_pu=line.r_pu / len(names),
            x_pu=line.x_pu / len(names),
            limit_kw=None if line.limit_kw is None else line.limit_kw * len(names),
            g_pu=line.g_pu * len(names),
            b_pu=line.b_pu * len(names),
        )
        for line, names in groups.items()
    ]


def network_from_lines(
    lines: Iterable[tuple[int | str, int | str, float, float, float | None]], voltage_kv: float = 0.4
) -> Network:
    """Build a network at one voltage, with the slack at the first bus.

    A row has a line's two ends as numbers or names, its r and x in ohms, and its limit in kW.
    """
    base_kva = 1000.0
    base_ohm = voltage_kv**2 * 1000 / base_kva
    positions: dict[str, int] = {}
    built = []
    for first, second, r_ohm, x_ohm, limit_kw in lines:
        start, end = tidy_name(str(first)), tidy_name(str(second))
        if start == end:
            raise ValueError(f'has a line from bus "{start}" to itself. Correct one end.')
        ends = [positions.setdefault(name, len(positions)) for name in (start, end)]
        built.append(Line(f"{start}-{end}", ends[0], ends[1], r_ohm / base_ohm, x_ohm / base_ohm, limit_kw))
    if not built:
        raise ValueError("has no lines. Add at least one.")
    return connected_network(
        [Bus(name) for name in positions], built, 0, 1.0, base_kva, (), positions.items()
    )
