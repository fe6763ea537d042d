"""Everyone's money and allowances in plain Python, as the audit keeps them beside the contract."""

from collections.abc import Iterable
from dataclasses import dataclass

from ledger.keys import Address
from ledger.records import Standing
from ledger.terms import Mandate


@dataclass
class Account:
    number: int
    standing: Standing
    cash: int = 0
    allowances: int = 0
    mandate: Mandate | None = None


class Books:
    def __init__(self, operator: Address, authority: Address, has_token: bool) -> None:
        self.has_token = has_token
        self.accounts: dict[Address, Account] = {}
        """By present address."""
        self.numbered: dict[int, Account] = {}
        self.successors: dict[Address, Address] = {}
        self.operator, self.authority = (self.add(each, Standing.OFFICER) for each in (operator, authority))
        self.cap = 2**254 - 1
        self.issued = self.returned = 0

    def add(self, address: Address, standing: Standing) -> Account:
        number = len(self.numbered) + 1
        self.accounts[address] = self.numbered[number] = Account(number, standing)
        return self.accounts[address]

    def replace(self, address: Address, successor: Address) -> None:
        self.accounts[successor], self.successors[address] = self.accounts[address], successor
        self.accounts[address] = Account(0, Standing.REPLACED)

    def mandate_of(self, address: Address) -> Mandate | None:
        return self.accounts[address].mandate

    def address_of(self, account: Account) -> Address:
        return next(address for address, each in self.accounts.items() if each is account)

    @property
    def room(self) -> int:
        return max(self.cap - self.issued + self.returned, 0)

    def charge(self, account: Account, amount: int) -> int:
        """Take money from a member, and return how much was collected. With a token, the rest is arrears."""
        before = account.cash
        account.cash -= amount
        return max(before, 0) - max(account.cash, 0) if self.has_token else amount

    def deposit(self, account: Account, amount: int) -> None:
        repaid = amount + self.charge(account, -amount)
        self.operator.cash += repaid

    def apply(self, postings: Iterable[tuple[int, int, int]], to_authority: int) -> None:
        """Charge each numbered member its money and give it its carbon. The operator takes what is left."""
        for number, amount, carbon in postings:
            self.operator.cash += self.charge(self.numbered[number], amount)
            self.numbered[number].allowances += carbon
        self.operator.cash -= to_authority
        self.authority.cash += to_authority
