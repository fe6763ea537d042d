"""What a market of any format does for its operator and its members."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any, ClassVar, Self

from ledger.abi import Call, Function
from ledger.chain.interface import Chain
from ledger.errors import Refused
from ledger.keys import NOBODY, Address, Key, Signer
from ledger.packing import chunks
from ledger.records import Balance, DayStatus
from ledger.statement import Binding, Domain, Prices, SignedStatement, Statement
from ledger.terms import Terms
from ledger.units import MONEY_DECIMALS, as_text

ORDER_LIFE_S = 3600
MAX_ACCOUNTS = 128
MAX_UNFINISHED = 16

_MAX_ROUNDS = 128
# ERC-20, and the minting of play money.
_TOKEN = {
    each.name: each
    for each in (
        Function("allowance", ("address", "address"), ("uint256",)),
        Function("approve", ("address", "uint256"), ()),
        Function("balanceOf", ("address",), ("uint256",)),
        Function("mint", ("address", "uint256"), ()),
    )
}


def require_free_cash(who: str | int, balance: Balance, amount: int) -> None:
    """Refuse if `who`, a name or a seat, cannot spare the amount."""
    if (short := amount + balance.locked + balance.reserved - balance.cash) > 0:
        reason = (
            f"is short of {as_text(short, MONEY_DECIMALS)}: it needs {as_text(amount, MONEY_DECIMALS)} free"
        )
        raise Refused(f"{{}} {reason}", who) if isinstance(who, int) else Refused(f"{who} {reason}")


class Market(ABC):
    """One deployed market. `sender` signs each transaction and pays its gas.

    Each method raises `Refused` if the contract does. On an embedded chain that lives in a directory, each
    is on disk when it returns, and a crash leaves all of it or none.
    """

    format: ClassVar[int]

    def __init__(
        self,
        chain: Chain,
        address: Address,
        sender: Key,
        functions: Mapping[str, Function],
        market_id: bytes | None,
    ) -> None:
        self.chain, self.address, self.sender, self._functions = chain, address, sender, functions
        self.domain = Domain(chain.chain_id, address, market_id or self.view("market_id"))
        self.gas: Counter[str] = Counter()
        """Gas used through this object, by kind: deploy, admit, fund, open, commit, settle, deliver, ..."""

    def sent_by(self, sender: Key) -> Self:
        """Return the same market with another sender."""
        other = copy(self)
        other.sender, other.gas = sender, Counter()
        return other

    # Reading

    def require_own_code(self) -> None:  # noqa: B027
        """Raise `Corrupt` if any of the market's code is not ours. Format 2 checks at the start."""

    def view(self, name: str, *arguments: Any, block: int | None = None) -> Any:
        function = self._functions[name]
        return function.decode_result(self.chain.call(self.address, function.encode(*arguments), block))

    @property
    def is_book(self) -> bool:
        """Whether it is a book of account, with no token."""
        return False

    @property
    def is_sealed(self) -> bool:
        """Whether readings and plans reach it only as commitments."""
        return False

    def unit(self) -> int:
        """Return the token's smallest amount."""
        return 1

    def tokens_of(self, holder: Address, block: int | None = None) -> int:
        return self._ask_token("balanceOf", holder, block=block)

    def day_count(self) -> int:
        return int(self.view("day_count"))

    def binding(self, day: int, status: DayStatus | None = None) -> Binding:
        """Return what statements must be bound to, given the rounds committed so far."""
        status = status or self.status(day)
        place = self.domain.chain_id, self.address, self.domain.market_id
        return Binding(
            *place, day, status.terms_hash, status.attempt, status.deadline_s, status.commitment, self.format
        )

    @abstractmethod
    def balances(self, accounts: Sequence[Address]) -> dict[Address, Balance]: ...

    @abstractmethod
    def allowances_used(self) -> int:
        """Return all that were ever issued or sold, less those returned."""

    @abstractmethod
    def status(self, day: int) -> DayStatus: ...

    @abstractmethod
    def unfinished(self) -> list[int]:
        """Return the days that are seating, clearing or awaiting delivery."""

    # Sending

    def send(self, kind: str, calls: Iterable[Call]) -> None:
        """Send calls to the contract as they are, and count their gas under `kind`."""
        for call in calls:
            self._send_unflushed(kind, call)
        self.chain.flush()

    def _send_unflushed(self, kind: str, call: Call) -> None:
        data = self._functions[call.name].encode(*call.arguments)
        self.gas[kind] += self.chain.send(self.sender, self.address, data).gas_used

    def _send(self, name: str, *arguments: Any) -> None:
        self.send(name, [Call(name, arguments)])

    def _ask_token(self, name: str, *arguments: Any, block: int | None = None) -> int:
        answer = self.chain.call(self.view("token"), _TOKEN[name].encode(*arguments), block)
        return int(_TOKEN[name].decode_result(answer))

    def _send_to_token(self, name: str, *arguments: Any) -> None:
        data = _TOKEN[name].encode(*arguments)
        self.gas["fund"] += self.chain.send(self.sender, self.view("token"), data).gas_used

    @abstractmethod
    def order(self, key: Signer, action: str, target: Address = NOBODY, value: int = 0) -> tuple[Any, ...]:
        """Return an account's signed consent to one call, which anyone can then send."""

    # Members and money

    def admit(self, accounts: Sequence[Address]) -> None:
        self.send("admit", (Call("admit", (group,)) for group in chunks(accounts, MAX_ACCOUNTS)))

    @abstractmethod
    def deposit(self, amounts: Mapping[Address, int]) -> None:
        """Credit accounts with the sender's tokens."""

    def fund(self, amounts: Mapping[Address, int]) -> None:
        """Mint play money and deposit it."""
        self._send_to_token("mint", self.sender.address, sum(amounts.values()))
        self.deposit(amounts)

    def withdraw(self, owner: Signer, amount: int, receiver: Address | None = None) -> None:
        receiver = receiver or owner.address
        require_free_cash(f"0x{owner.address.hex()}", self.balances([owner.address])[owner.address], amount)
        self._send(
            "withdraw", owner.address, receiver, amount, self.order(owner, "withdraw", receiver, amount)
        )

    def set_away(self, member: Signer, away: bool) -> None:
        """Leave the market, or come back after leaving or after a forfeit."""
        self._send("set_away", member.address, away, self.order(member, "set away", value=away))

    def replace_key(self, account: Signer, successor: Address) -> None:
        self._send("replace_key", account.address, successor, self.order(account, "replace key", successor))

    def set_cap(self, authority: Signer, cap: int) -> None:
        """Limit the allowances ever issued, less those returned. At first there is no limit."""
        self._send("set_cap", cap, self.order(authority, "set cap", value=cap))

    # A day

    @abstractmethod
    def open_day(self, terms: Terms, authority: Signer) -> int:
        """Publish a day's terms, lock everyone's collateral, and return the day's number."""

    def commit(self, day: int, roots: Sequence[bytes]) -> None:
        """Add the roots of the next rounds to the current attempt."""
        status = self.status(day)
        firsts = range(status.rounds, status.rounds + len(roots), _MAX_ROUNDS)
        groups = zip(firsts, chunks(roots, _MAX_ROUNDS), strict=True)
        self.send("commit", (Call("commit", (day, status.attempt, first, group)) for first, group in groups))

    def clear_again(self, day: int) -> None:
        self._send("clear_again", day)

    @abstractmethod
    def settle(
        self, day: int, terms: Terms, signed: Sequence[SignedStatement], prices: Prices | None = None
    ) -> None:
        """Settle a day from the statements of all who are seated. A refusal names the seat at fault."""

    @abstractmethod
    def challenge(self, day: int, member: Address, statement: Statement, bill: int = 0) -> None:
        """Ask a member on chain to answer, or forfeit."""

    @abstractmethod
    def was_challenged(self, day: int, member: Address) -> bool: ...

    @abstractmethod
    def owes_answer(self, day: int, member: Address) -> bool: ...

    @abstractmethod
    def answer(self, day: int, member: Address, signature: bytes) -> None: ...

    @abstractmethod
    def answer_of(self, day: int, member: Address) -> bytes | None:
        """Return what stands for the signature of a member that has answered its challenge."""

    @abstractmethod
    def forfeit(self, day: int, terms: Terms, member: Address) -> None:
        """Leave out a member whose challenge is overdue. This starts a new attempt."""

    def abort(self, day: int) -> None:
        """End an unfinished day and free its collateral. A settled day stands as scheduled."""
        self._send("abort", day)
