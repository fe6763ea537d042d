"""Creating a market, its keys, its members and their money."""

import json
from decimal import Decimal

import pytest
from eth_account import Account

from ledger.chain.node import NodeChain
from ledger.format2 import code as abi
from ledger.keys import Key
from tallywatt.market.keystore import PASSWORD_VARIABLE, write_keystore
from tallywatt.results.register import read_register
from tests.tallywatt.commands import command, contents
from tests.tallywatt.market.markets import AS_SCHEDULED, Site, amounts, assert_refused

TOKEN = abi.artifact("play_money").functions


def tokens(chain, token, address):
    return TOKEN["balanceOf"].decode_result(chain.call(token, TOKEN["balanceOf"].encode(address)))


def test_keys_are_standard_keystores_and_none_is_in_the_market(delivered):
    held = b"".join(data for data in contents(delivered.folder).values() if data)
    secrets = [
        Account.decrypt(json.loads(path.read_text()), "open sesame") for path in delivered.keys.iterdir()
    ]
    assert len(set(secrets)) == 2 + 2 * 3
    assert not any(secret in held or bytes(secret).hex().encode() in held for secret in secrets)


def test_keys_inside_the_market_and_a_folder_in_use_are_refused(funded, tmp_path):
    assert_refused(command("market", "create", tmp_path / "m", "--keys", tmp_path / "m" / "k"), 2, "inside")
    assert_refused(funded.market("create"), 2, "already is a market")
    assert_refused(Site(tmp_path / "new").market("create", "--token", "0x" + "11" * 20), 2, "--rpc")
    assert not (tmp_path / "m").exists() and not (tmp_path / "new").exists()


def test_a_wrong_password_changes_nothing(funded, monkeypatch):
    before = contents(funded.root)
    monkeypatch.setenv(PASSWORD_VARIABLE, "open barley")
    assert_refused(funded.market("admit", "mill"), 2, "password is wrong")
    assert_refused(Site(funded.root).market("deposit", 1, "flat"), 2, "password is wrong")
    assert_refused(command("market", "create", funded.root / "other", "--keys", funded.keys), 2, "password")
    assert contents(funded.root) == before


def test_admitting_again_changes_nothing(funded):
    before = contents(funded.root)
    assert funded.market("admit", "--scenario", funded.scenario()).status == 0
    (funded.root / "scenario.toml").unlink()
    assert contents(funded.root) == before


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("admit", "operator"), 2, ["own account"]),
        (("admit", "a\nb"), 2, ["control character"]),
        (("admit", "a", "b", "--address", "0x" + "11" * 20), 2, ["one name"]),
        (("admit", "flat", "--address", "0x" + "11" * 20), 2, ["other keys"]),
        (("admit", "mill", "--address", "0x" + "00" * 20), 2, ["taken"]),
        (("admit", "mill", "--address", "0x1234"), 2, ["40 hexadecimal"]),
        (("deposit", "1,500", "flat"), 2, ['"1,500"']),
        (("deposit", "nan", "flat"), 2, ["must be a number"]),
        (("deposit", "1", "flta"), 2, ['Did you mean "flat"']),
        (("deposit", "1"), 2, ["at least one"]),
        (("withdraw", "10.01", "flat"), 1, ['"flat"', "10 is free"]),
        (("withdraw", "1", "flat", "--to", "0x5AAeb6053F3E94C9b9A09f33669435E7Ef1BeAed"), 2, ["checksum"]),
        (("withdraw", "1", "flat", "--to", "0x" + "00" * 20), 2, ["lost"]),
        (("leave", "operator"), 2, ["Name a member"]),
        (("leave", "flat", "--rpc", "http://127.0.0.1:1"), 2, ["Leave out --rpc"]),
        (("abort", "0"), 2, ["not under way"]),
    ],
)
def test_a_bad_request_names_its_cause_and_changes_nothing(funded, arguments, status, words):
    before = contents(funded.root)
    assert_refused(funded.market(*arguments), status, *words)
    assert contents(funded.root) == before


def test_a_member_withdraws_with_its_own_key_alone_and_collateral_stays(settled):
    settled.keep_only_keys_of("roof")
    receiver = "0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed"  # an example of EIP-55
    assert "Withdrew 6.8\n" in settled.market("withdraw", "all", "roof", "--to", receiver).out
    assert settled.balances()["roof"] == 5
    with settled.opened() as market:
        assert tokens(market.chain, market.reader.view("token"), bytes.fromhex(receiver[2:])) == 68 * 10**17
    assert_refused(settled.market("withdraw", "all", "flat"), 2, 'no key of "flat"')


def test_a_new_key_takes_over_the_balance_and_the_day_that_awaits_its_readings(settled):
    before, (old_meter,) = settled.balances(), read_register(settled.folder).members["flat"].meters
    assert settled.market("replace-key", "flat").status == 0
    assert settled.market("replace-key", "flat", "--of-meter").status == 0
    assert settled.balances() == before
    assert settled.deliver(AS_SCHEDULED | {"flat": [3, 2]}).status == 0
    assert settled.balances()["flat"] == before["flat"] - Decimal("0.5")

    assert settled.run("2025-06-22").status == 0
    entry = read_register(settled.folder).members["flat"]
    with settled.opened() as market:
        seats = [day.terms.roster[0] for day in market.history().days]
    assert [(seat.address, *seat.meters) for seat in seats] == list(
        zip(entry.addresses, (old_meter, *entry.meters), strict=True)
    )
    assert entry.meters != [old_meter]
    assert len(settled.listed("trades", "--member", "flat")) == 4


@pytest.mark.parametrize("role", ["operator", "authority"])
def test_an_officers_key_is_replaced_at_once_and_a_lost_one_after_a_notice(funded, role):
    before, handed_out = funded.balances(), (funded.folder / "market.json").read_text()
    assert "now signs with" in funded.market("replace-key", role).out
    for path in funded.keys.glob(f"{role}-*"):
        path.unlink()
    assert "is nominated" in funded.market("replace-key", role).out
    assert "is nominated" in funded.market("replace-key", role).out
    funded.wait(days=31)
    assert "now signs with" in funded.market("replace-key", role).out

    assert funded.balances() == before
    (funded.folder / "market.json").write_text(handed_out)
    assert command("audit", funded.folder).status == funded.run().status == 0


def test_a_second_writer_is_refused(funded):
    with funded.opened():
        assert_refused(funded.market("deposit", 1, "flat"), 1, "another process is writing")
    assert funded.market("deposit", "0.000000000000000001", "flat").status == 0
    assert funded.balances()["flat"] == Decimal("10.000000000000000001")


def test_a_real_token_comes_from_the_members_own_address(anvil, tmp_path, monkeypatch):
    works, site, chain, own = [], Site(tmp_path, anvil), NodeChain(anvil), Key()

    def write_quickly(path, key, password, light):
        works.append(light)
        write_keystore(path, key, password, light=True)

    monkeypatch.setattr("tallywatt.market.keyring.write_keystore", write_quickly)
    token = chain.send(own, None, abi.artifact("play_money").deployment()).created
    chain.send(own, token, TOKEN["mint"].encode(own.address, 7 * 10**18))
    assert site.market("create", "--token", token.hex()).status == 0
    assert works == [False, False]
    assert site.market("admit", "mill", "--address", own.address.hex()).status == 0
    write_keystore(site.keys / "from my wallet", own, "open sesame", light=True)

    assert_refused(site.market("deposit", 8, "mill"), 1, '"mill" could not pay in 8')
    assert site.market("deposit", 6, "mill").status == 0
    stated = site.market("mandate", "mill", "--limit", 5).out
    assert "1970" not in stated and "takes no part" in stated
    assert site.market("withdraw", 2, "mill").status == 0
    assert site.balances() == amounts(mill=4, operator=0, authority=0)
    assert tokens(chain, token, own.address) == 3 * 10**18
    assert anvil.encode() not in b"".join(data for data in contents(site.folder).values() if data)
    assert_refused(Site(tmp_path).market("leave", "mill"), 2, "Pass --rpc")
    monkeypatch.setenv("TALLYWATT_RPC", anvil)
    assert "away" in Site(tmp_path).market("leave", "mill").out
    assert command("audit", site.folder).status == 0
