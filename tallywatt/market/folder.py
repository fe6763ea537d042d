"""Creating a market folder, and opening it as its one writer."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from unicodedata import normalize

from filelock import FileLock, Timeout

from ledger.chain.embedded import EmbeddedChain
from ledger.chain.interface import Chain
from ledger.chain.node import NodeChain
from ledger.errors import LedgerError
from ledger.format1 import replay
from ledger.format1.client import Market
from ledger.keys import Address, Key
from ledger.records import Balance, History, Standing
from tallywatt.day.chains import connect, failing_as_audit, node_url
from tallywatt.errors import InputError, MarketError
from tallywatt.io.folder import DRAFT, check_folder, whole_folder
from tallywatt.io.text import quoted
from tallywatt.market.keyring import Keyring
from tallywatt.results.register import AUTHORITY, FILE, LEDGER, OPERATOR, Register, read_register

_LOCK = ".lock"
_SENT = "sent"


class MarketFolder:
    """An open market folder. A key is decrypted only when something must be signed with it."""

    def __init__(
        self, folder: Path, register: Register, keys: Keyring, chain: Chain, rpc: str | None
    ) -> None:
        self.rpc = rpc
        self.folder, self.register, self.keys, self.chain = folder, register, keys, chain
        self.reader = Market(chain, register.contract, Key())
        """For views. It has no ether, and sends nothing."""
        if (chain.chain_id, self.reader.domain.market_id) != (register.chain_id, register.market_id):
            raise InputError(f"this chain does not hold the market of {folder / FILE}. Check --rpc.")
        self._has_leftovers = isinstance(chain, NodeChain) and chain.resume(
            folder / _SENT, keys, lambda sender: keys.key(sender, "a sender"), [register.operator]
        )

    def require_no_leftovers(self) -> None:
        """For a command that must not be done twice, and may be the rerun of one that was cut off."""
        if self._has_leftovers:
            raise MarketError(
                f"an earlier command on {self.folder} was cut off, and what it had sent is now mined. "
                "Nothing more was done. Check with `tallywatt list`, and run this again if need be."
            )

    @cached_property
    def as_operator(self) -> Market:
        return self.sending(self.keys.key(self.register.operator, "the operator"))

    def sending(self, key: Key) -> Market:
        return Market(self.chain, self.register.contract, key)

    def on_behalf_of(self, key: Key) -> Market:
        """For calls that anyone may send. The operator pays their gas, if its key is here."""
        return self.as_operator if self.register.operator in self.keys else self.sending(key)

    def accounts(self) -> dict[str, Address]:
        """Return the present address of each member, of the operator and of the authority."""
        listed = {name: entry.addresses for name, entry in self.register.members.items()}
        later = self.reader.balances([address for each in listed.values() for address in each[1:]])
        known = {address for address, balance in later.items() if balance.standing != Standing.STRANGER}
        present = {
            name: [first, *(each for each in rest if each in known)][-1]
            for name, (first, *rest) in listed.items()
        }
        return present | {OPERATOR: self.register.operator, AUTHORITY: self.register.authority}

    def balances(self) -> dict[str, Balance]:
        accounts = self.accounts()
        found = self.reader.balances(list(accounts.values()))
        return {name: found[address] for name, address in accounts.items()}

    def known_name(self, written: str) -> str:
        name, names = normalize("NFC", written).strip(), [*self.register.members, OPERATOR, AUTHORITY]
        if name not in names:
            nearest = get_close_matches(name, names, n=1)
            cure = (
                f"Did you mean {quoted(nearest[0])}?"
                if nearest
                else "Admit it with `tallywatt market admit`."
            )
            raise InputError(f"{self.folder} has no member {quoted(written)}. {cure}")
        return name

    def key_of(self, name: str) -> Key:
        return self.keys.key(self.accounts()[self.known_name(name)], quoted(name))

    def history(self) -> History:
        """Replay the whole ledger. Its cost grows with the days, so a day's usual path does without it."""
        with failing_as_audit():
            if self.register.on_node:
                return replay.audit(self.chain, self.register.contract)
            return replay.audit_directory(self.folder / LEDGER, self.register.contract)


@contextmanager
def _explained(folder: Path, cure: str = "") -> Iterator[None]:
    try:
        yield
    except LedgerError as error:
        raise MarketError(f"{folder}: {error}{cure}") from error
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Run the command again.") from error


@contextmanager
def open_market(folder: Path, keys: Path, rpc: str | None = None) -> Iterator[MarketFolder]:
    on_node = read_register(folder).on_node
    rpc = node_url(rpc) if on_node else rpc
    if on_node != (rpc is not None):
        raise InputError(
            f"the ledger of {folder} is on a node. Pass --rpc URL."
            if on_node
            else f"the ledger of {folder} is in the folder, not on a node. Leave out --rpc."
        )
    if not on_node and not (folder / LEDGER).is_dir():
        raise InputError(f"{folder / LEDGER} is missing. Restore it from a backup.")
    with _explained(folder), ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / _LOCK, blocking=False))
        except Timeout:
            raise MarketError(f"another process is writing the market in {folder}. Wait for it.") from None
        chain = stack.enter_context(EmbeddedChain.open(folder / LEDGER)) if rpc is None else connect(rpc)
        # Read again, since another writer may have changed it before the lock was ours.
        yield MarketFolder(folder, read_register(folder), Keyring(keys, folder), chain, rpc)


def create_market(
    folder: Path,
    keys: Path,
    rpc: str | None = None,
    *,
    token: Address | None = None,
    operator: Address | None = None,
    authority: Address | None = None,
    max_forfeit: int = 100 * 10**18,
    answer_window_s: int = 3600,
) -> Register:
    """Deploy a market. Without a token it has play money, and an officer that is not named gets a new key."""
    if token is not None and rpc is None:
        raise InputError("--token needs --rpc: a ledger in a folder can hold only play money.")
    if folder.is_dir() and any(not entry.name.startswith(DRAFT) for entry in folder.iterdir()):
        what = "already is a market" if (folder / FILE).exists() else "is not empty"
        raise InputError(f"{folder} {what}. Choose a new or empty folder.")
    check_folder(folder, overwrite=False)
    ring, chain = Keyring(keys, folder), EmbeddedChain() if rpc is None else connect(rpc)
    if token is not None and not chain.code(token):
        raise InputError(f"--token: there is no contract at 0x{token.hex()} on this chain.")
    operator_key, authority_key = (
        ring.new(role, light=token is None) if address is None else ring.key(address, f"the {role}")
        for role, address in ((OPERATOR, operator), (AUTHORITY, authority))
    )
    # A rerun would make new keys, and leave behind the ether that was sent to these.
    again = f" To keep these keys, add --operator 0x{operator_key.address.hex()}"
    again += f" --authority 0x{authority_key.address.hex()}"
    with _explained(folder, "" if operator else again), whole_folder(folder, overwrite=False) as draft:
        market = Market.deploy(
            chain,
            operator_key,
            authority_key.address,
            token=token,
            max_forfeit=max_forfeit,
            answer_window_s=answer_window_s,
        )
        register = Register(
            chain_id=chain.chain_id,
            contract=market.address,
            market_id=market.domain.market_id,
            on_node=rpc is not None,
            play_money=token is None,
            operator=operator_key.address,
            authority=authority_key.address,
        )
        if isinstance(chain, EmbeddedChain):
            chain.save(draft / LEDGER)
        register.save(draft)
    return register
