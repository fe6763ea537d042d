"""A device from outside the package."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from agents import devices
from agents.devices import base
from agents.devices.base import DeviceModel, Flow, Run, Surroundings, Term
from agents.participant import Participant
from agents.public.setting import Setting
from agents.registering import PlugIn, require_free
from agents.sections import MAX_SIZE, series_of
from clearing.arrays import Vector

Series = Annotated[NDArray[np.float64], series_of("ratio", -MAX_SIZE, MAX_SIZE)]
"""A key with a plain number for each period, such as a temperature."""

_TAKEN = (
    "import",
    "export",
    "grid",
    "grid_reserve",
    "renewable",
    "charge",
    "discharge",
    "gas",
    "meter",
    "meters",
)
"""Beside a member's keys: their columns or keys are ours."""
_COST = "cost"


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """A device over one horizon. Each expression is cvxpy's, with a value for each period."""

    power_kw: Term
    """What it draws. Negative, it gives."""
    constraints: Sequence[Term] = ()
    cost: Term = 0.0
    columns: Mapping[str, Term] = field(default_factory=dict)


class Device(base.Device, PlugIn):
    """Its annotated attributes are its keys. Only the first three methods are public."""

    _key: ClassVar[str]

    @abstractmethod
    def limits_kw(self) -> tuple[float, float]:
        """Return the least and the most that it can draw."""

    @abstractmethod
    def formulate(self, periods: int, step_h: float) -> Formulation:
        """Return its convex model. Raise ValueError, with the cause and the cure, if the keys allow none."""

    def carry(self, columns: Mapping[str, Vector]) -> dict[str, float]:
        """Return the keys with which it starts the next horizon, after one with these columns."""
        return {}

    @classmethod
    def _enlist(cls, name: str) -> None:
        for key in (key for key in vars(base.Device) if not key.startswith(("_", "model_", "flows"))):
            if key in cls.model_fields or getattr(cls, key) is not getattr(Device, key):
                raise ValueError(f"Device uses the name {key} itself. Rename it in {cls.__name__}.")
        require_free(name, name in (*Participant.known_keys(), *_TAKEN))
        if (key := vars(cls).get("_key", name)) != name:
            raise ValueError(f"{cls.__name__} is registered as {key}. Register a subclass of it.")
        cls._key, cls.flows = name, (Flow(f"{name}_kw", name.replace("_", " ").capitalize(), None, -1),)
        devices.register(name, cls)

    def size_kw(self) -> float:
        return float(np.abs(self.limits_kw()).max())

    def most_given_kw(self) -> float:
        return -self.limits_kw()[0]

    def check(self, setting: Setting, site: Mapping[str, base.Device]) -> None:
        """Solve it alone, so that a fault in its model is named here and not in the middle of a market."""
        import cvxpy as cp

        from clearing.local.program import Model, Program

        try:
            own = self.model(setting)
            problem = cp.Problem(cp.Minimize(own.cost), own.constraints)
            if problem.is_mixed_integer() or not problem.is_dcp():
                raise ValueError("its model must be convex by cvxpy's rules, with no whole numbers.")
            Program(Model(own.cost, own.constraints, (), (), (), setting.step_h), self.size_kw(), 1.0)
            problem.solve(cp.CLARABEL)
            if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                raise ValueError(f"its model is {problem.status} within limits_kw. Check its keys.")
        except (ValueError, NotImplementedError, cp.SolverError) as error:
            raise ValueError(f"{self._key}: {error}") from error

    def model(self, setting: Setting) -> DeviceModel:
        import cvxpy as cp

        own, (least_kw, most_kw) = self.formulate(setting.periods, setting.step_h), self.limits_kw()
        if not isinstance(own, Formulation):
            raise ValueError(f"formulate must return a Formulation, and not {type(own).__name__}.")

        def by_period(name: str, term: Term) -> Term:
            if np.shape(term) != (setting.periods,) and (np.shape(term) or isinstance(term, cp.Expression)):
                raise ValueError(f"{name} must have one value for each of the {setting.periods} periods.")
            return cp.Constant(np.zeros(setting.periods)) + term

        if odd := [name for name in own.columns if not re.fullmatch(r"(?!kw$)[a-z][a-z0-9_]*", name)]:
            raise ValueError(f"a column cannot be named {odd[0]!r}. Use small letters, as in stored_kwh.")
        power_kw, cost = by_period("power_kw", own.power_kw), by_period("cost", own.cost)
        columns = {"kw": power_kw} | {name: by_period(name, term) for name, term in own.columns.items()}
        fixed_cost = float(np.sum(_constant_in(cost).value))
        return DeviceModel(
            injection_kw=-power_kw,
            lowest_kw=-most_kw,
            highest_kw=-least_kw,
            columns={f"{self._key}_{name}": term for name, term in columns.items()},
            constraints=[*own.constraints, power_kw >= least_kw, power_kw <= most_kw],
            cost=cp.sum(cost) - fixed_cost,
            fixed_cost=fixed_cost,
            set_points={_COST: cost},
        )

    def follow(self, setting: Setting, planned: Mapping[str, Vector] | None, around: Surroundings) -> Run:
        run = super().follow(setting, planned, around)
        columns = {name: values for name, values in run.columns.items() if name != _COST}
        return run._replace(columns=columns, cost=float(run.columns[_COST].sum()))

    def state_after(self, setting: Setting, set_points: Mapping[str, Vector]) -> dict[str, float]:
        prefix = f"{self._key}_"
        columns = {name.removeprefix(prefix): v for name, v in set_points.items() if name.startswith(prefix)}
        state = {key: float(value) for key, value in self.carry(columns).items()}
        if unknown := state.keys() - type(self).model_fields.keys():
            raise ValueError(f"{self._key}: carry returned {min(unknown)}, which is none of its keys.")
        return state

    def resumed(self, state: Mapping[str, float], *_: Any, **__: Any) -> Self:
        return self.model_copy(update={key: state[key] for key in type(self).model_fields if key in state})


def _constant_in(expression: Term) -> Term:
    """Return the part of a cost that compiling drops: what is left with no variables and no curved terms."""
    import cvxpy as cp
    from cvxpy.atoms.affine.affine_atom import AffAtom

    if expression.is_constant():
        return expression
    if isinstance(expression, AffAtom):
        return expression.copy([_constant_in(each) for each in expression.args])
    return cp.Constant(np.zeros(expression.shape))
