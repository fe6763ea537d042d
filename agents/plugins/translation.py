"""A plug-in's cvxpy model, in the expressions of a member's own.

Linear rows and sums of squares are translated term by term. Anything else goes through cvxpy's compiler,
which takes ten times as long.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power, PowerApprox

from clearing.arrays import Vector
from clearing.expressions import (
    Cones,
    Constraint,
    Rows,
    Term,
    Variable,
    as_expression,
    stacked,
    sum_squares,
    total,
)

_MOVES = (index, special_index, Hstack, Promote, cp.reshape)
"""Atoms that only move entries about."""


class _NotPlain(Exception):
    pass


class Translation:
    """`cost` is a convex number, and `output` an affine vector."""

    def __init__(self, cost: Any, constraints: Sequence[Any], output: Any) -> None:
        self._places: dict[int, tuple[Any, Term]] = {}
        """Each of cvxpy's variables by its id, with what stands for it."""
        self.fixed_cost = float(_constant_in(cost).value)
        try:
            self.constraints: list[Constraint] = list(map(self._rows, constraints))
            self.output, self.cost = self._affine(output), self._cost(cost, np.ones(1)) - self.fixed_cost
        except _NotPlain:
            self._compile(cost, constraints, output)

    def value_of(self, expression: Any) -> Vector:
        """Return any expression in the plug-in's variables, once the member's model is solved."""
        for variable in expression.variables():
            if variable.id in self._places:
                variable.save_value(self._places[variable.id][1].value.reshape(variable.shape, order="F"))
        return np.asarray(expression.value)

    def _rows(self, constraint: Any) -> Constraint:
        if type(constraint) not in (cp.constraints.Equality, cp.constraints.Inequality):
            raise _NotPlain
        return Rows(as_expression(self._affine(constraint.expr)), type(constraint) is cp.constraints.Equality)

    def _affine(self, expression: Any) -> Term:
        kind, args = type(expression), expression.args
        if expression.ndim > 1:
            raise _NotPlain
        if kind is cp.Variable:
            return self._variable(expression)
        if expression.is_constant():
            return _dense(expression)
        if kind is AddExpression:
            return total(map(self._affine, args))
        if kind is NegExpression:
            return -self._affine(args[0])
        if kind is Sum:
            return self._affine(args[0]).sum()
        if kind in _MOVES:  # so applying it to the entries' numbers shows where each comes from
            ends = np.cumsum([each.size for each in args])
            numbers = [np.arange(e - a.size, e).reshape(a.shape) for a, e in zip(args, ends, strict=True)]
            return stacked(list(map(self._affine, args)))[np.ravel(expression.numeric(numbers)).astype(int)]
        factor, other = _scaled(expression)
        return factor @ self._affine(other) if kind is MulExpression else self._affine(other) * factor

    def _cost(self, expression: Any, weight: Vector) -> Term:
        """Return `sum(weight * expression)`."""
        kind, args = type(expression), expression.args
        if expression.size != weight.size:  # one number that stands for many, or the terms of a sum
            weight = np.full(expression.size, weight.sum())
        if expression.is_affine():
            return weight @ as_expression(self._affine(expression))
        if expression.ndim > 1:
            raise _NotPlain
        if kind in (AddExpression, Sum, Promote):
            return total(self._cost(each, weight) for each in args)
        if kind in (Power, PowerApprox) and expression.p.value == 2 and weight.min() >= 0:
            return sum_squares(self._affine(args[0]), weight)
        if kind is cp.quad_over_lin and args[1].is_constant() and weight.size == 1 and weight.min() >= 0:
            return sum_squares(self._affine(args[0]), float(weight[0] / args[1].value))
        if kind in (index, special_index) and args[0].ndim == 1:
            picked = np.ravel(expression.numeric([np.arange(args[0].size)]))
            return self._cost(args[0], np.bincount(picked, weight, args[0].size).astype(float))
        factor, other = _scaled(expression)
        if factor.ndim > 1:
            raise _NotPlain
        return self._cost(other, weight * factor)

    def _variable(self, variable: Any) -> Term:
        if variable.id not in self._places:
            self._places[variable.id] = variable, Variable(variable.size, *_declared(variable))
        return self._places[variable.id][1]

    def _compile(self, cost: Any, constraints: Sequence[Any], output: Any) -> None:
        named = cp.Variable(output.size)
        problem = cp.Problem(cp.Minimize(cost), [*constraints, named == output])
        data, chain, _ = problem.get_problem_data(cp.CLARABEL)
        A, b, dims = sp.csr_array(data["A"]), data["b"], data["dims"]
        P, linear = data.get("P", sp.csr_array((A.shape[1],) * 2)), dims.zero + dims.nonneg
        if linear + sum(dims.soc) != b.size or P.count_nonzero() > np.count_nonzero(P.diagonal()):
            raise ValueError("a model may use linear rows, sums of squares and second-order cones only")
        z = Variable(A.shape[1])
        self.constraints = [
            A[: dims.zero] @ z == b[: dims.zero],
            A[dims.zero : linear] @ z <= b[dims.zero : linear],
        ]
        self.constraints += [Cones(b[linear:] - A[linear:] @ z, tuple(dims.soc))] if dims.soc else []
        self.cost = data["c"] @ z + sum_squares(z, P.diagonal() / 2)
        # cvxpy puts a new variable in the place of one that was declared with a sign.
        first, replaced, self._places = data["param_prob"].var_id_to_col, chain.compose_var_id_map(), {}
        for each in problem.variables():
            _declared(each)
            start = first[replaced.get(each.id, [each.id])[0]]
            self._places[each.id] = each, z[start : start + each.size]
        self.output = self._places[named.id][1]


def _declared(variable: Any) -> tuple[float, float]:
    """Return the bounds that a variable was declared with, as in `cp.Variable(nonneg=True)`."""
    declared = {name for name, value in variable.attributes.items() if value}
    if declared - {"nonneg", "nonpos"}:
        raise ValueError("a model's variables may be declared nonneg or nonpos only")
    return 0.0 if "nonneg" in declared else -np.inf, 0.0 if "nonpos" in declared else np.inf


def _dense(constant: Any) -> Vector:
    return np.asarray(
        constant.value.toarray() if sp.issparse(constant.value) else constant.value, dtype=float
    )


def _scaled(expression: Any) -> tuple[Any, Any]:
    """Return a product's constant factor, as it would stand on the left, and its other factor."""
    kind, args = type(expression), expression.args
    if kind is DivExpression and args[1].is_constant():
        return 1 / _dense(args[1]), args[0]
    if kind in (cp.multiply, MulExpression) and (args[0].is_constant() or args[1].is_constant()):
        constant, other = args if args[0].is_constant() else args[::-1]
        factor = constant.value if kind is MulExpression and constant.ndim == 2 else _dense(constant)
        if kind is cp.multiply or factor.ndim:
            return factor if constant is args[0] else factor.T, other
    raise _NotPlain


def _constant_in(expression: Any) -> Any:
    """Return the part of a cost that compiling drops: what is left with no variables and no curved terms."""
    if expression.is_constant():
        return expression
    if isinstance(expression, AffAtom):
        return expression.copy([_constant_in(each) for each in expression.args])
    return cp.Constant(np.zeros(expression.shape))
