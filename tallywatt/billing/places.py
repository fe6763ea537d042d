"""`MARKET/meters.json`: which meter stands in which place of a member's mandate."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from tallywatt.io.folder import write_whole
from tallywatt.io.stored import read_stored

FILE = "meters.json"


class Places(BaseModel):
    format: Literal[1] = 1
    members: dict[str, list[str]] = {}

    def with_meters(self, meters: Mapping[str, Sequence[str]]) -> "Places":
        """A new meter takes the place of one that is no longer listed, so a mended id is not billed twice."""
        members = {name: list(own) for name, own in self.members.items()}
        for name, listed in meters.items():
            own = members.setdefault(name, [])
            free = [place for place, meter in enumerate(own) if meter not in listed]
            for meter in [meter for meter in listed if meter not in own]:
                if free:
                    own[free.pop(0)] = meter
                else:
                    own.append(meter)
        return Places(members=members)

    def grouped(self, name: str, count: int) -> list[list[str]]:
        """Return the meters in each place of a seat. Where it has too few, the last holds the rest."""
        own = self.members.get(name, [])
        return [own[place : None if place == count - 1 else place + 1] for place in range(count)]

    def label(self, name: str, place: int) -> str:
        return "".join(self.members.get(name, [])[place : place + 1])

    def save(self, market: Path) -> None:
        write_whole(market / FILE, self.model_dump_json(indent=2) + "\n")


def read_places(market: Path) -> Places:
    return read_stored(market / FILE, Places) if (market / FILE).exists() else Places()
