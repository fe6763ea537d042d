"""A scenario, read and checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Literal, Self

from agents.devices.base import State
from agents.participant import Participant
from agents.public.setting import Setting
from tallywatt.data.horizon import Horizon
from tallywatt.errors import InputError
from tallywatt.scenario.settlement import Settlement


@dataclass(frozen=True)
class Scenario:
    """One market day as a file describes it, with every series resolved."""

    path: Path
    name: str
    currency: str
    horizon: Horizon
    setting: Setting
    participants: tuple[Participant, ...]
    """Sorted by name, so that their order in the file has no effect."""
    settlement: Settlement = field(default_factory=Settlement)
    notes: tuple[str, ...] = ()
    """What the user should know of how the file was read."""

    @cached_property
    def names(self) -> list[str]:
        """By seat."""
        return [participant.name for participant in self.participants]

    @property
    def delivery(self) -> Literal["metered", "firm"]:
        return self.settlement.rule(self.setting, self.participants)

    def naming(self, reasons: Mapping[int, str]) -> str:
        """Return what is said of some seats, under their members' names."""
        return "; ".join(f'"{self.names[seat]}": {reasons[seat]}' for seat in sorted(reasons))

    def having(self, *devices: str) -> dict[str, Participant]:
        """Return the members that have one of these devices, such as "pv"."""
        return {each.name: each for each in self.participants if any(getattr(each, key) for key in devices)}

    @property
    def network_operators(self) -> list[str]:
        """They have seats, but are no members."""
        return [each.name for each in self.participants if each.operates_network]

    @property
    def intermediaries(self) -> set[str]:
        """The federations and the network's operators. Others cannot trade without them."""
        federations = {participant.federation for participant in self.participants}
        return {each.name for each in self.participants if each.operates_network or each.name in federations}

    def resumed(self, states: Mapping[str, State]) -> Self:
        """Return the day as it starts from what its members carried, by name."""
        members = tuple(each.resumed(states.get(each.name, {}), self.setting) for each in self.participants)
        for member in members:
            try:
                member.check(self.setting)
            except ValueError as error:
                raise InputError(
                    f'{self.path}: participant "{member.name}", from where the last day left it: {error}'
                ) from None
        return replace(self, participants=members)

    def without(self, names: Collection[str]) -> Self:
        """Return the day as it is when some members stay away."""
        staying = [participant for participant in self.participants if participant.name not in names]
        return replace(
            self,
            participants=tuple(
                each.changed({"partners": [name for name in each.partners if name not in names]})
                if each.partners
                else each
                for each in staying
            ),
        )

    @cached_property
    def links(self) -> frozenset[tuple[int, int]] | None:
        """The pairs of seats that accept each other, lower seat first, or None if every pair does."""
        # A federation's members and the network's operators have their counterparts laid down.
        seats = {
            participant.name: seat
            for seat, participant in enumerate(self.participants)
            if participant.federation is None and not participant.operates_network
        }
        named = {
            seat: {seats[name] for name in participant.partners if name in seats}
            for seat, participant in enumerate(self.participants)
            if participant.partners is not None
        }
        if not named:
            return None
        anyone = [seat for seat in seats.values() if seat not in named]
        links = set(combinations(anyone, 2))
        for seat, partners in named.items():
            accepting = (partner for partner in partners - {seat} if seat in named.get(partner, {seat}))
            links.update((min(seat, partner), max(seat, partner)) for partner in accepting)
        return frozenset(links)
