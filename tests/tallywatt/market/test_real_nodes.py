"""The commands on a node that is slow, forgetful or reorganised."""

import shutil

import pytest

from ledger.format2 import code
from tests.ledger.chain.rig import be_quick
from tests.ledger.relay import Declined, calldata, disturbed, forwarding, reorganise, serving
from tests.tallywatt.commands import command
from tests.tallywatt.market.markets import Site, amounts, assert_refused

SETTLED = amounts(flat=9.4, roof=11.8, shop=8.8, operator=10, authority=10)


def calling(name):
    return lambda data: data[:4] == code.market_functions()[name].selector


@pytest.fixture
def site(anvil, tmp_path, monkeypatch):
    be_quick(monkeypatch)
    return Site(tmp_path, anvil).found()


def stalled_at(name, site, monkeypatch, action):
    """Run a command on a chain that mines nothing from the moment that it is sent `name`."""
    node = forwarding(site.rpc)

    def handle(method, *params):
        if method == "eth_sendRawTransaction" and calling(name)(calldata(*params)):
            node("evm_setAutomine", False)
        return node(method, *params)

    with serving(handle) as url, monkeypatch.context() as patch:
        patch.setenv("TALLYWATT_WAIT_MINUTES", "0.01")
        assert_refused(action(Site(site.root, url)), 1, "has not mined")


def mining_late(site):
    """Return a handler on which the pool is mined only after a command has had time to look at the day."""
    node, asked = forwarding(site.rpc), []

    def handle(method, *params):
        asked.append(method)
        if len(asked) == 30:
            node("evm_mine")
            node("evm_setAutomine", True)
        return node(method, *params)

    return handle


@pytest.mark.parametrize("remembered", [True, False])
def test_a_rerun_after_an_unmined_settlement_settles_the_day_and_aborts_nothing(
    site, monkeypatch, remembered
):
    stalled_at("settle", site, monkeypatch, Site.run)
    if not remembered:
        shutil.rmtree(site.folder / "sent", ignore_errors=True)

    with serving(mining_late(site)) as url:
        assert Site(site.root, url).run().status == 0

    assert [day["state"] for day in site.listed("days")] == ["settled"]
    assert site.deliver().status == 0
    assert site.balances() == SETTLED


def test_a_rerun_of_an_unmined_withdrawal_does_not_pay_twice(site, monkeypatch):
    stalled_at("withdraw", site, monkeypatch, lambda stalling: stalling.market("withdraw", 1, "flat"))

    with serving(mining_late(site)) as url:
        assert_refused(Site(site.root, url).market("withdraw", 1, "flat"), 1, "cut off", "now mined")

    assert site.balances()["flat"] == 9
    assert site.market("withdraw", 1, "flat").status == 0


def test_a_day_survives_a_drop_and_reorganisations_within_and_between_commands(site):
    with disturbed(site.rpc, drop=calling("commit"), reorganise_after=calling("settle")) as proxy:
        assert Site(site.root, proxy.url).run().status == 0
    assert proxy.happened == ["dropped", "reorganised"]
    assert command("audit", site.results(), "--rpc", site.rpc).status == 0

    reorganise(site.rpc, 4)

    assert site.deliver().status == 0
    reorganise(site.rpc, 2)
    assert "already settled" in site.run().out
    assert site.balances() == SETTLED
    assert command("audit", site.folder, "--rpc", site.rpc).status == 0


def test_a_market_is_created_with_the_keys_that_were_first_refused_for_lack_of_ether(
    anvil, tmp_path, monkeypatch
):
    monkeypatch.setenv("TALLYWATT_NODE_PAYS_GAS", "no")
    site = Site(tmp_path, anvil)
    assert_refused(ended := site.market("create"), 1, "too little ether")
    flags = ended.err.split()[-4:]
    forwarding(anvil)("anvil_setBalance", flags[1], hex(10**18))

    assert site.market("create", *flags).status == 0
    assert len(list(site.keys.iterdir())) == 2


def test_a_lapsed_day_is_not_reported_as_done(settled):
    settled.wait(days=15)
    assert settled.market("abort", 0).status == 0
    assert_refused(settled.run(), 1, "2025-06-21 has lapsed")


def test_the_audit_needs_no_transaction_no_old_state_and_no_block_number(site):
    assert site.run().status == site.deliver().status == 0
    node = forwarding(site.rpc)
    genesis = node("eth_getBlockByNumber", "0x0", False)["hash"]

    def pruned(method, *params):
        if "Transaction" in method or (method == "eth_call" and params[1] != "latest"):
            raise Declined("pruned")
        return node(method, *params)

    with serving(pruned) as url:
        assert command("audit", site.folder, "--rpc", url).status == 0
        assert_refused(command("audit", site.folder, "--rpc", url, "--head", genesis), 1, "not a block in")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("TALLYWATT_CONFIRMATIONS", "-1"),
        ("TALLYWATT_CONFIRMATIONS", "1.5"),
        ("TALLYWATT_MAX_CALL_BYTES", "95,000"),
        ("TALLYWATT_MAX_CALL_BYTES", "131073"),
        ("TALLYWATT_MAX_FEE_GWEI", "nan"),
        ("TALLYWATT_WAIT_MINUTES", "0"),
        ("TALLYWATT_NODE_PAYS_GAS", "maybe"),
    ],
)
def test_a_bad_setting_is_named_before_the_node_is_asked(tmp_path, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    asked = []
    with serving(asked.append) as url:
        assert_refused(Site(tmp_path, url).market("create"), 2, f"error: {name} must be")
    assert not asked
