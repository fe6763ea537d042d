"""A plan on a member's machine: the masked rounds of an attempt, with nothing revealed and nothing signed."""

from collections.abc import Callable, Sequence

import numpy as np

from agents.algorithms import CARRY_ON, FROM_PRICES, offered
from agents.devices.base import SetPoints
from agents.errors import Refusal
from agents.member.agent import Agent
from agents.protocol import messages
from agents.protocol.remote import Adopt, Closing, Complaint, Request
from agents.public.products import ENERGY
from agents.transport.encryption import Identity
from agents.transport.remote_attempt import RemoteAttempt
from clearing.arrays import Vector
from ledger.statement import Binding

_UNSIGNED = Binding(0, bytes(20), bytes(32), 0, bytes(32), 0, 0, bytes(32))
_MOST_REGRET = 0.005  # of what its declared size is worth over the plan


class RemotePlan(RemoteAttempt):
    def __init__(
        self,
        identity: Identity,
        agent: Agent,
        opened: messages.Open,
        certificates: Sequence[bytes],
        adopt: Callable[[SetPoints, Vector | None], None],
    ) -> None:
        super().__init__(identity, agent, opened, _UNSIGNED, certificates, offered())
        self._adopt, self._ended = adopt, False

    @property
    def doing(self) -> str:
        return f"{'planned' if self._ended else 'planning'}: round {self.rounds}"

    def take(
        self, request: Request, closing: Closing | None
    ) -> tuple[messages.Reply | Complaint, dict[int, bytes]]:
        task = request.task if isinstance(request, messages.Round) else None
        is_pool = isinstance(task, messages.Negotiate) and task.begin in (None, "pool", FROM_PRICES, CARRY_ON)
        if not self._ended and (
            is_pool or isinstance(task, messages.Least | messages.Mark | messages.Recall)
        ):
            return super().take(request, closing)
        if self._ended or not self.rounds or not isinstance(request, Adopt):
            raise Refusal(f"{type(request).__name__} has no place here in a plan")
        self._ended = True
        self._adopt(self.agent.set_points(), self._checked(request.energy_price))
        return None, {}

    def _checked(self, price: Vector | None) -> Vector | None:
        """Return the price, once the schedule is shown to be the member's own best answer to it.

        With false prices in the rounds, an operator could otherwise have a battery buy dear and sell cheap.
        Energy that is shared on the meters is never paid for outside the tariffs.
        """
        attempt = self.agent.attempt
        layout, local, grid = attempt.layout, attempt.local, attempt.setting.grid
        if price is not None and price.shape != grid.import_price.shape:
            raise Refusal("the plan's prices are not one a period")
        if [book.product for book in layout.books] != [ENERGY]:
            return price
        if price is None:
            raise Refusal("the plan has no prices")
        tariffs = np.sort([grid.export_price, grid.import_price], axis=0)
        within: Vector = np.clip(price, *tariffs)
        own = within[attempt.ports]
        regret = local.cost() + float(own @ local.positions) - local.best_cost(own, pinned=False)
        if regret > _MOST_REGRET * layout.money_scale * layout.sizes_kw[attempt.index] / layout.total_kw:
            raise Refusal("the plan is not its best answer to prices within the tariffs")
        return within
