"""Creating a market folder, and opening it as its one writer."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TypeVar
from unicodedata import normalize

from filelock import FileLock, Timeout

from ledger import markets
from ledger.chain.embedded import EmbeddedChain
from ledger.chain.interface import Chain
from ledger.chain.node import NodeChain
from ledger.client import Market
from ledger.errors import LedgerError
from ledger.format2.client import Market as CurrentMarket
from ledger.keys import NOBODY, Address, Key, Signer, Wallet
from ledger.records import Balance, Charter, Day, History, Phase, Registry, Standing
from tallywatt.auditing.openings import OpeningsFolder
from tallywatt.day.chains import connect, failing_as_audit, node_url, warn_of_format_1
from tallywatt.errors import InputError, MarketError
from tallywatt.io.folder import DRAFT, check_folder, whole_folder
from tallywatt.io.text import did_you_mean, quoted
from tallywatt.market.keyring import Keyring
from tallywatt.results.register import AUTHORITY, FILE, LEDGER, OPERATOR, Register, read_register

_LOCK = ".lock"
_SENT = "sent"
_Client = TypeVar("_Client", bound=Market)


class MarketFolder:
    """An open market folder. A key is decrypted only when something must be signed with it."""

    def __init__(
        self, folder: Path, register: Register, keys: Keyring, chain: Chain, rpc: str | None
    ) -> None:
        self.rpc = rpc
        self.folder, self.register, self.keys, self.chain = folder, register, keys, chain
        self.reader = markets.market_at(chain, register.contract, Key())
        """For views. It has no ether, and sends nothing."""
        if (chain.chain_id, self.reader.domain.market_id) != (register.chain_id, register.market_id):
            raise InputError(f"this chain does not hold the market of {folder / FILE}. Check --rpc.")
        self._has_leftovers = isinstance(chain, NodeChain) and chain.resume(
            folder / _SENT, keys, lambda sender: keys.key(sender, "a sender"), [self._key_address(OPERATOR)]
        )
        self.format = self.reader.format
        if self.format != 1:
            self.follow_officers()
        warn_of_format_1(self.reader)

    def follow_officers(self) -> None:
        """The ledger says who holds each office: another copy of the folder may have moved one."""
        for role in (OPERATOR, AUTHORITY):
            if (holder := self.reader.view(role)) != getattr(self.register, role):
                setattr(self.register, role, holder)
                self.register.owners.pop(role, None)
                self.register.save(self.folder)
                self.__dict__.pop("as_operator", None)

    def require_no_leftovers(self) -> None:
        """For a command that must not be done twice, and may be the rerun of one that was cut off."""
        if self._has_leftovers:
            raise MarketError(
                f"an earlier command on {self.folder} was cut off, and what it had sent is now mined. "
                "Nothing more was done. Check with `tallywatt list`, and run this again if need be."
            )

    @property
    def current(self) -> CurrentMarket:
        """The reader, for what format 1 cannot do."""
        if not isinstance(self.reader, CurrentMarket):
            raise InputError(
                f"{self.folder} is of format 1, which cannot do this. See `tallywatt market upgrade`."
            )
        return self.reader

    @property
    def private(self) -> Path:
        """The folder for results and device states. A sealed market keeps them beside its keys."""
        return (
            self.keys.folder / f"sealed-{self.register.market_id[:6].hex()}"
            if self.reader.is_sealed
            else self.folder
        )

    def auditor_key(self) -> Key:
        if not (self.reader.is_sealed and self.register.auditor):
            raise InputError(f"{self.folder} is not sealed, so anyone who has it can audit it in full.")
        return self.keys.key(self.register.auditor, "the auditor, which opens a sealed market's readings")

    @cached_property
    def openings(self) -> OpeningsFolder:
        return OpeningsFolder(self.folder, self.register.market_id, self.auditor_key().secret)

    @property
    def operating(self) -> bool:
        return self.holds_key_of(OPERATOR)

    @cached_property
    def as_operator(self) -> Market:
        return self.sending(self.key_of(OPERATOR), self.reader)

    @property
    def operator_of_current(self) -> CurrentMarket:
        return self.sending(self.key_of(OPERATOR), self.current)

    def sending(self, key: Signer, client: _Client) -> _Client:
        return client.sent_by(key.owner if isinstance(key, Wallet) else key)

    def on_behalf_of(self, key: Signer, client: _Client) -> _Client:
        """For calls that anyone may send. The operator pays their gas, if its key is here."""
        return self.sending(self.key_of(OPERATOR) if self.operating else key, client)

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
            cure = did_you_mean(name, names, "Admit it with `tallywatt market admit`.")
            raise InputError(f"{self.folder} has no member {quoted(written)}. {cure}")
        return name

    def member_name(self, written: str) -> str:
        if (name := self.known_name(written)) not in self.register.members:
            raise InputError(f"the {name} is an officer. Name a member.")
        return name

    def _address(self, name: str) -> Address:
        if name not in self.register.members:
            return self.register.operator if name == OPERATOR else self.register.authority
        addresses = self.register.members[name].addresses
        return addresses[0] if len(addresses) == 1 else self.accounts()[name]

    def _key_address(self, name: str) -> Address:
        return self.register.owners.get(name) or self._address(name)

    def holds_key_of(self, name: str) -> bool:
        return self._key_address(name) in self.keys

    def own_key(self, name: str) -> Key:
        """Return the key that signs for an account: its own, or its owner's if it is a contract wallet."""
        return self.keys.key(
            self._key_address(name), quoted(name) if name in self.register.members else f"the {name}"
        )

    def key_of(self, written: str) -> Signer:
        key = self.own_key(name := self.known_name(written))
        return Wallet(self._address(name), key) if name in self.register.owners else key

    def history_of(self, day: Day) -> History:
        """Return as much of a history as one day's results need, without replaying the days before it."""
        register, days = (
            self.register,
            [*(Day(number, Phase.UNOPENED, 0) for number in range(day.number)), day],
        )
        charter = Charter(register.operator, register.authority, NOBODY, 0, 0)
        place = register.chain_id, register.contract, register.market_id
        return History(*place, charter, self.chain.head().hash, days, {}, Registry(0, 0, 0, 0, 0), {})

    def history(self) -> History:
        """Replay the whole ledger. Its cost grows with the days, so a day's usual path does without it."""
        with failing_as_audit():
            if self.register.on_node:
                history = markets.audit(self.chain, self.register.contract)
            else:
                history = markets.audit_directory(self.folder / LEDGER, self.register.contract)
        return self.openings.opened(history) if self.reader.is_sealed else history


@contextmanager
def _explained(folder: Path, cure: str = "") -> Iterator[None]:
    try:
        yield
    except LedgerError as error:
        raise MarketError(f"{folder}: {error}{cure}") from error
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Run the command again.") from error


@contextmanager
def open_market(
    folder: Path, keys: Path, rpc: str | None = None, ring: Keyring | None = None
) -> Iterator[MarketFolder]:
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
        yield MarketFolder(folder, read_register(folder), ring or Keyring(keys, folder), chain, rpc)


def signer_for(ring: Keyring, chain: Chain, address: Address, owner: Address | None, whose: str) -> Signer:
    if owner is None or address in ring:
        return ring.key(address, whose)
    if not chain.code(address):
        raise InputError(f"--owner signs for a contract wallet, but there is none at 0x{address.hex()}.")
    return Wallet(address, ring.key(owner, f"the owner of {whose}"))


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
    invoice: bool = False,
    owner: Address | None = None,
    sealed: bool = False,
    crowd: int | None = None,
    ring: Keyring | None = None,
) -> Register:
    """Deploy a market: a book of account, one with a token, or else one with play money.

    An officer that is not named gets a new key. One that is a contract wallet is signed for by `owner`.
    """
    if crowd and not sealed:
        raise InputError("--crowd closes periods of a sealed market. Add --sealed, or leave it out.")
    if token is not None and invoice:
        raise InputError("--money invoice keeps a book of account, which holds no token. Leave out --token.")
    if token is not None and rpc is None:
        raise InputError("--token needs --rpc: a ledger in a folder can hold only play money.")
    if folder.is_dir() and any(not entry.name.startswith(DRAFT) for entry in folder.iterdir()):
        what = "already is a market" if (folder / FILE).exists() else "is not empty"
        raise InputError(f"{folder} {what}. Choose a new or empty folder.")
    check_folder(folder, overwrite=False)
    ring, chain = ring or Keyring(keys, folder), EmbeddedChain() if rpc is None else connect(rpc)
    if token is not None and not chain.code(token):
        raise InputError(f"--token: there is no contract at 0x{token.hex()} on this chain.")
    officers = {
        role: ring.new(role, light=token is None)
        if address is None
        else signer_for(ring, chain, address, owner, f"the {role}")
        for role, address in ((OPERATOR, operator), (AUTHORITY, authority))
    }
    operator_key, authority_key = officers.values()
    if operator_key.address == authority_key.address:
        raise InputError("the operator and the authority need an address each. Change one.")
    sender = operator_key.owner if isinstance(operator_key, Wallet) else operator_key
    # A rerun would make new keys, and leave behind the ether that was sent to these.
    again = f" To keep these keys, add --operator 0x{operator_key.address.hex()}"
    again += f" --authority 0x{authority_key.address.hex()}"
    with _explained(folder, "" if operator else again), whole_folder(folder, overwrite=False) as draft:
        market = CurrentMarket.deploy(
            chain,
            sender,
            authority_key.address,
            token=NOBODY if invoice else token,
            operator=operator_key.address,
            max_forfeit=max_forfeit,
            answer_window_s=answer_window_s,
            delivery="sealed" if sealed else "open",
        )
        if sender is not operator_key:
            market.appoint(operator_key, sender.address)
        register = Register(
            chain_id=chain.chain_id,
            contract=market.address,
            market_id=market.domain.market_id,
            on_node=rpc is not None,
            play_money=token is None and not invoice,
            invoice=invoice,
            owners={role: key.owner.address for role, key in officers.items() if isinstance(key, Wallet)},
            operator=operator_key.address,
            authority=authority_key.address,
            auditor=ring.new("auditor", light=token is None).address if sealed else None,
            crowd=crowd or 1,
        )
        if isinstance(chain, EmbeddedChain):
            chain.save(draft / LEDGER)
        register.save(draft)
    return register
