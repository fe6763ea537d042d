"""One day's bills by the audit's own rules, without replaying the days before it."""

from copy import copy

from ledger.format1.client import Market
from ledger.format1.rules import Rules
from ledger.records import Charter, Day, History, Phase
from tallywatt.results.tables import terms_of


class BillCheck(Rules):
    """The rules, started from the contract's present balances. It knows one day, and blanks for the rest."""

    def __init__(self, market: Market, day: Day) -> None:
        super().__init__(market.domain, Charter(*map(market.view, Charter._fields)))
        self._market, self.day = market, copy(day)
        self.days = [*(Day(number, Phase.UNOPENED, 0) for number in range(day.number)), self.day]
        self.admit([seat.address for seat in terms_of(day).roster])
        for address, balance in market.balances(list(self._accounts)).items():
            account = self._accounts[address]
            account.cash, account.allowances = balance.cash, balance.allowances
        self.issued, self.pledged, self.emitted, self.returned = market.view("registry")
        self.cap = market.view("cap")

    def matches_contract(self) -> bool:
        """Whether the contract's balances are now those that the rules arrived at."""
        found = self._market.balances(list(self._accounts))
        return all(
            (found[address].cash, found[address].allowances) == (account.cash, account.allowances)
            for address, account in self._accounts.items()
        )

    def history(self) -> History:
        """Return as much of a history as the day's results need."""
        domain, head = self.domain, self._market.chain.head().hash
        place = domain.chain_id, domain.contract, domain.market_id
        return History(*place, self.charter, head, self.days, self.balances(), self.registry(), {})
