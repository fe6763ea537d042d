#!/usr/bin/env python
"""Run a week twice on anvil, with a 6-decimal token and a contract wallet as a member, and compare.

The second time blocks come every two seconds, one transaction is dropped and one is reorganised away.
"""

import os
import sys
import tempfile
import time
from decimal import Decimal
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from ledger.chain.node import NodeChain
from ledger.format2.client import Market
from ledger.keys import Key
from tallywatt.market import keyring
from tallywatt.market.keystore import PASSWORD_VARIABLE, write_keystore
from tests.anvil import running_anvil
from tests.ledger.outside import awkward_token, call_token, wallet_of
from tests.ledger.relay import disturbed, forwarding
from tests.tallywatt.commands import command
from tests.tallywatt.market.markets import Site
from tests.tallywatt.market.test_real_nodes import calling

PASSWORD = "a week"


def require(ended) -> None:
    if ended.status:
        sys.exit(ended.err)


def found(site: Site) -> None:
    chain, owner = NodeChain(site.rpc), Key()
    token, wallet = awkward_token(chain, owner), wallet_of(chain, owner)
    call_token(chain, owner, token, "mint", owner.address, 500 * 10**6)
    require(site.market("create", "--token", token.hex()))
    write_keystore(site.keys / "owner", owner, PASSWORD, light=True)
    require(site.market("admit", "flat", "roof"))
    require(site.market("admit", "shop", "--address", wallet.address.hex(), "--owner", owner.address.hex()))
    with site.opened() as market:
        contract, accounts = market.register.contract, market.accounts().values()
    Market(chain, contract, owner).deposit(dict.fromkeys(accounts, 100 * 10**18))
    chain.flush()


def week(site: Site) -> dict[str, Decimal]:
    for day in range(7):
        date, readings = f"2025-06-{21 + day}", {"flat": [2.5, day], "roof": [-3, -4], "shop": [4, 7 - day]}
        require(site.run(date, settlement={"delivery": "firm" if day % 2 else "metered"}))
        require(site.deliver(readings, date=date))
        print(f"{date} is delivered", flush=True)
    require(site.market("withdraw", 50, "shop"))
    require(command("audit", site.folder, *site.node))
    return site.balances()


def main() -> None:
    os.environ[PASSWORD_VARIABLE] = PASSWORD
    # These keys guard nothing, and each command would take seconds to open them.
    keyring.write_keystore = lambda *arguments, light: write_keystore(*arguments, light=True)
    with tempfile.TemporaryDirectory() as folder, running_anvil() as url:
        calm, rough = Site(Path(folder, "calm"), url), Site(Path(folder, "rough"), url)
        found(calm)
        expected = week(calm)
        found(rough)
        forwarding(url)("evm_setIntervalMining", 2)
        os.environ["TALLYWATT_CONFIRMATIONS"], started = "2", time.monotonic()
        with disturbed(url, drop=calling("commit"), reorganise_after=calling("settle")) as proxy:
            balances = week(Site(rough.root, proxy.url))
    print(f"{', '.join(proxy.happened)}; {time.monotonic() - started:.0f} s")
    if balances != expected or len(proxy.happened) != 2:
        sys.exit(f"Undisturbed: {expected}\nDisturbed: {balances}")
    print("The audit passes, and the balances are those of the undisturbed week.")


if __name__ == "__main__":
    main()
