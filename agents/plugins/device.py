"""A device from outside the package."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from agents import devices
from agents.devices import base
from agents.devices.base import DeviceModel, Flow, Run, Surroundings
from agents.participant import Participant
from agents.public.setting import Setting
from agents.registering import PlugIn, require_free
from agents.sections import MAX_SIZE, series_of
from clearing.arrays import Vector
from clearing.expressions import as_expression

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

    power_kw: Any
    """What it draws. Negative, it gives."""
    constraints: Sequence[Any] = ()
    cost: Any = 0.0
    columns: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Column:
    """One of the plug-in's expressions, which is only read."""

    read: Callable[[], Vector]

    @property
    def value(self) -> Vector:
        return self.read()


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

        try:
            own = self._checked_formulation(setting)
            problem = cp.Problem(cp.Minimize(cp.sum(own.cost)), list(own.constraints))
            if problem.is_mixed_integer() or not problem.is_dcp():
                raise ValueError("its model must be convex by cvxpy's rules, with no whole numbers.")
            self.model(setting)
            problem.solve(cp.CLARABEL)
            if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                raise ValueError(f"its model is {problem.status} within limits_kw. Check its keys.")
        except (ValueError, cp.SolverError) as error:
            raise ValueError(f"{self._key}: {error}") from error

    def _checked_formulation(self, setting: Setting) -> Formulation:
        """Return it with its limits among the constraints, and with expressions in place of numbers."""
        import cvxpy as cp

        own, (least_kw, most_kw) = self.formulate(setting.periods, setting.step_h), self.limits_kw()
        if not isinstance(own, Formulation):
            raise ValueError(f"formulate must return a Formulation, and not {type(own).__name__}.")

        def by_period(name: str, term: Any) -> Any:
            if np.shape(term) != (setting.periods,) and (np.shape(term) or isinstance(term, cp.Expression)):
                raise ValueError(f"{name} must have one value for each of the {setting.periods} periods.")
            return cp.Constant(np.zeros(setting.periods)) + term

        if odd := [name for name in own.columns if not re.fullmatch(r"(?!kw$)[a-z][a-z0-9_]*", name)]:
            raise ValueError(f"a column cannot be named {odd[0]!r}. Use small letters, as in stored_kwh.")
        power_kw, cost = by_period("power_kw", own.power_kw), by_period("cost", own.cost)
        columns = {"kw": power_kw} | {name: by_period(name, term) for name, term in own.columns.items()}
        constraints = [*own.constraints, power_kw >= least_kw, power_kw <= most_kw]
        return Formulation(power_kw=power_kw, constraints=constraints, cost=cost, columns=columns)

    def model(self, setting: Setting) -> DeviceModel:
        import cvxpy as cp

        from agents.plugins.translation import Translation

        own, (least_kw, most_kw) = self._checked_formulation(setting), self.limits_kw()
        translated = Translation(cp.sum(own.cost), own.constraints, own.power_kw)

        def column(expression: Any) -> _Column:
            return _Column(partial(translated.value_of, expression))

        return DeviceModel(
            injection_kw=-as_expression(translated.output),
            lowest_kw=-most_kw,
            highest_kw=-least_kw,
            columns={f"{self._key}_{name}": column(term) for name, term in own.columns.items()},
            constraints=translated.constraints,
            cost=translated.cost,
            fixed_cost=translated.fixed_cost,
            set_points={_COST: column(own.cost)},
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
