"""A run that dies between the ledger and the folder. `scripts/kill-test` kills real processes at random."""

import pytest

import tallywatt
from ledger.format2.client import Market
from tallywatt.market import pending
from tallywatt.results.register import Register, read_register
from tests.tallywatt.market.markets import AS_SCHEDULED, amounts


class Death(BaseException):
    """Nothing catches it, so nothing is cleared up."""


def dies(owner, name, action):
    def die(*_, **__):
        raise Death

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Death):
        patch.setattr(owner, name, die)
        action()


@pytest.mark.parametrize(
    ("owner", "name", "expected"),
    [
        (Market, "settle", ["aborted", "settled"]),
        (Market, "holds", ["settled"]),
        (Register, "save", ["settled"]),
    ],
)
def test_running_again_settles_the_day_exactly_once(funded, owner, name, expected):
    dies(owner, name, funded.run)
    assert not funded.results().exists()
    assert funded.run().status == 0
    assert funded.balances() == amounts(flat=9.4, roof=11.8, shop=8.8, operator=10, authority=10)
    assert [day["state"] for day in funded.listed("days")] == expected
    assert tallywatt.audit(funded.results()).trades == 4


def test_final_bills_that_were_never_written_come_from_the_ledger(settled):
    dies(pending, "write_delivery", settled.deliver)
    assert "already billed" in settled.deliver(AS_SCHEDULED, "--day", "2025-06-21").out
    assert "shop,signed,1.2," in (settled.results() / "delivery.csv").read_text()


def test_a_day_whose_papers_are_lost_is_delivered_from_the_ledger(settled):
    (settled.folder / "unfinished" / "0.json").unlink()
    assert settled.deliver().status == 0
    assert tallywatt.audit(settled.folder).days == 1


def test_a_key_counts_only_once_the_ledger_has_heard_of_it(funded):
    dies(Market, "admit", lambda: funded.market("admit", "mill"))
    dies(Market, "replace_key", lambda: funded.market("replace-key", "flat"))
    entries = read_register(funded.folder).members
    assert funded.market("admit", "mill").status == 0
    assert funded.market("withdraw", 1, "flat").status == 0
    with funded.opened() as market:
        assert market.accounts()["mill"] == entries["mill"].addresses[0]
        assert market.accounts()["flat"] == entries["flat"].addresses[0] != entries["flat"].addresses[1]
