"""The market at an address, whatever its format."""

from pathlib import Path

from ledger.chain.embedded import EmbeddedChain
from ledger.chain.interface import Chain
from ledger.client import Market
from ledger.errors import ChainError, Corrupt
from ledger.format1 import client as client1
from ledger.format1 import replay as audit1
from ledger.format2 import audit as audit2
from ledger.format2 import client as client2
from ledger.format2.code import is_market
from ledger.keys import Address, Key
from ledger.records import History


def market_at(chain: Chain, address: Address, sender: Key) -> Market:
    """Return a client, once all of the market's code has been checked. Raises `ChainError`."""
    if not is_market(chain.code(address)):
        return client1.Market(chain, address, sender)
    try:
        return client2.Market(chain, address, sender)
    except Corrupt as error:
        raise ChainError(str(error)) from None


def audit(chain: Chain, address: Address, head: bytes | None = None) -> History:
    """Verify a market, and return all that it holds. The chain must still hold the block `head`."""
    return (audit2.audit if is_market(chain.code(address)) else audit1.audit)(chain, address, head)


def market_in(chain: EmbeddedChain) -> Address:
    """Return the address of the one market on an embedded chain."""
    firsts = (client1.STEP,), (audit2.FOUNDED,)
    markets = {log.address for log in chain.all_logs(1, chain.head().number) if log.topics[:1] in firsts}
    if len(markets) != 1:
        raise Corrupt(f"the ledger holds {len(markets)} markets, and not one")
    return markets.pop()


def audit_directory(directory: Path, address: Address | None = None, head: bytes | None = None) -> History:
    """Execute a saved ledger from its first block, then `audit` its market."""
    chain = EmbeddedChain.read(directory)
    return audit(chain, address or market_in(chain), head)
