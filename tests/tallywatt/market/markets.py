"""A lasting market of three members, small enough to work out by hand.

In each of two hours the roof makes 3 kWh, the flat uses 2 and the shop 4. So the roof sells all it has
at the import price of 0.30, a third to the flat and two thirds to the shop.
"""

import json
import shutil
from copy import deepcopy
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from ledger.chain.embedded import EmbeddedChain
from tallywatt.market.folder import open_market
from tests.markets import document, write_scenario
from tests.tallywatt.commands import command

DATE = "2025-06-21"
MEMBERS = {"flat": {"load": {"kw": 2}}, "roof": {"pv": {"kw": 3}}, "shop": {"load": {"kw": 4}}}
SETTLEMENT = {"shortfall_price": 0.5, "surplus_price": 0.02, "forfeit": 3, "collateral": 5}
AS_SCHEDULED = {"flat": [2, 2], "roof": [-3, -3], "shop": [4, 4]}


@dataclass
class Site:
    """A folder that holds `market/`, `keys/` and the files that a test writes."""

    root: Path
    rpc: str | None = None

    @property
    def folder(self):
        return self.root / "market"

    @property
    def keys(self):
        return self.root / "keys"

    @property
    def node(self):
        return ("--rpc", self.rpc) if self.rpc else ()

    def copy(self, root):
        return Site(shutil.copytree(self.root, root), self.rpc)

    def results(self, date=DATE):
        return self.folder / "days" / date

    def opened(self):
        return open_market(self.folder, self.keys, self.rpc)

    def market(self, action, *arguments):
        return command("market", action, self.folder, *arguments, "--keys", self.keys, *self.node)

    def found(self, *options):
        assert self.market("create", *options).status == 0
        assert self.market("admit", *MEMBERS).status == 0
        assert self.market("deposit", 10, *MEMBERS, "operator", "authority").status == 0
        return self

    def scenario(self, date=DATE, members=MEMBERS, **sections):
        written = document(deepcopy(members), periods=2, **{"settlement": SETTLEMENT} | sections)
        written["horizon"]["day"] = date
        return write_scenario(written, self.root / "scenario.toml")

    def run(self, *arguments, **sections):
        scenario = self.scenario(*arguments, **sections)
        flags = "--market", self.folder, "--keys", self.keys, "--algorithm", "central"
        return command("run", scenario, *flags, *self.node)

    def deliver(self, kwh=AS_SCHEDULED, *flags, date=DATE):
        rows = [["time", *(f"{name} (kWh)" for name in kwh)]]
        rows += [[f"{date} 0{hour}:00", *(str(each[hour]) for each in kwh.values())] for hour in range(2)]
        (self.root / "readings.csv").write_text("".join(",".join(row) + "\n" for row in rows))
        return command(
            "deliver", self.folder, self.root / "readings.csv", *flags, "--keys", self.keys, *self.node
        )

    def balances(self, field="cash"):
        with self.opened() as market:
            return {name: Decimal(getattr(each, field)) / 10**18 for name, each in market.balances().items()}

    def listed(self, subject, *flags):
        ended = command("list", subject, self.folder, "--format", "json", *flags, *self.node)
        assert ended.status == 0, ended.err
        return json.loads(ended.out, parse_float=Decimal)

    def keep_only_keys_of(self, *labels):
        for path in self.keys.iterdir():
            if path.stem.rpartition("-")[0] not in labels:
                path.unlink()

    def wait(self, days):
        """Move an embedded ledger's clock on. Only a block makes that last."""
        with self.opened() as market:
            assert isinstance(market.chain, EmbeddedChain)
            market.chain.advance(days * 86_400)
            market.chain.send(market.reader.sender, bytes(19) + b"\xff", b"")
            market.chain.flush()


def amounts(**figures):
    return {name: Decimal(str(figure)) for name, figure in figures.items()}


def assert_refused(ended, status, *words):
    assert (ended.status, ended.out) == (status, ""), ended
    assert all(word in ended.err for word in words), ended.err
