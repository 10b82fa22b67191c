"""The state-space matrices of a model at one point, in continuous or in discrete time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import casadi
import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.display import Displayed, Table, listed
from pccopt.errors import InputError, SolveError
from pccopt.integrate.dae import Dae
from pccopt.integrate.newton import solve_linear
from pccopt.integrate.tolerances import StateSizes
from pccopt.symbolic.evaluator import Linearisation, column
from pccopt.system.continuous import Model
from pccopt.system.equations import Quantity

# The Jacobian of one sample's differential states in its first ones, and in its row.
StepJacobian: TypeAlias = Callable[[Array, Array], Array]
_MAX_DISPLAYED_COLUMNS = 12


class _Matrices(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


class StateSpace(Displayed, _Matrices):
    """A linear state-space model, as `linearize` returns it. It unpacks to `A, B, C, D`.

    The model is dx/dt = A x + B u + Bd d and y = C x + D u + Dd d, where all variables are
    deviations from the operating point. In discrete time, x(k+1) takes the place of dx/dt.

    Attributes:
        A: The state matrix, with shape (states, states).
        B: The input matrix, with shape (states, inputs).
        C: The output matrix, with shape (outputs, states).
        D: The feedthrough matrix, with shape (outputs, inputs).
        Bd: The disturbance matrix, with shape (states, disturbances).
        Dd: The feedthrough matrix of the disturbances, with shape (outputs, disturbances).
        dt: The sampling time, or 0 in continuous time, as python-control takes it.
        state_names: The names of the states, which are the model's `differential_names`.
        input_names: The names of the columns of B and D.
        disturbance_names: The names of the columns of Bd and Dd.
        output_names: The names of the rows of C, D and Dd.
    """

    Bd: Array
    Dd: Array
    dt: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    disturbance_names: tuple[str, ...]
    output_names: tuple[str, ...]

    def _replace(self, **changes: Any) -> "StateSpace":
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed

    __replace__ = _replace

    def _facts(self) -> dict[str, Any]:
        return {
            "time": f"discrete, with a sample of {self.dt:g}" if self.dt else "continuous",
            "states": listed(self.state_names),
            "inputs": listed(self.input_names),
            "disturbances": listed(self.disturbance_names),
            "outputs": listed(self.output_names),
        }

    def _details(self) -> Table | None:
        heads = (*self.state_names, *self.input_names, *self.disturbance_names)
        if len(heads) > _MAX_DISPLAYED_COLUMNS:
            return None
        labels = [f"next {name}" if self.dt else f"d{name}/dt" for name in self.state_names]
        whole = np.block([[self.A, self.B, self.Bd], [self.C, self.D, self.Dd]]).tolist()
        rows = zip([*labels, *self.output_names], whole, strict=True)
        return Table(("", *heads), [(label, *row) for label, row in rows])


def linearized(
    model: Model,
    state: ArrayLike,
    row: ArrayLike,
    outputs: Sequence[Quantity] | None,
    step_jacobian: StepJacobian | None,
) -> StateSpace:
    """In discrete time if there is a `step_jacobian`. See a model's `linearize`."""
    given, conditions = model.one_state(state, "state"), model.checked_conditions(row)
    if conditions.size != conditions.shape[-1]:
        raise InputError("linearize takes one row of inputs and disturbances")
    conditions, dae = conditions.ravel(), model.equations.dae
    count, inputs = dae.differential, dae.differential + len(model.input_names)
    parameters, width = model.dae_parameters(conditions), count + len(conditions)
    # Outputs are those just after the sample begins, when each delayed value has moved on by one.
    source = np.arange(dae.size)
    source[[line.states.stop - 1 for line in dae.shifted_lines]] -= 1
    point = given[source]
    point[count:] = StateSizes(dae, model.sample, point).consistent(point, parameters)[count:]
    names, of_outputs = _output_jacobian(model, outputs, point, conditions)
    of_equations = _equation_jacobian(dae.original, len(conditions))(point, parameters)[1]
    tangents = _tangents(model, of_equations)
    if step_jacobian is None:
        dynamics = of_equations[:count] @ tangents
    else:
        dynamics = step_jacobian(np.append(given[:count], point[count:]), parameters)
    if outputs is not None:
        tangents = tangents @ np.eye(width)[np.r_[source[:count], count:width]]
    whole = np.vstack([dynamics, of_outputs @ tangents]) + 0.0
    if not np.isfinite(whole).all():
        name = (*model.differential_names, *names)[np.isfinite(whole).all(axis=1).argmin()]
        raise SolveError(f"{name} has no finite derivatives at this point")
    (a, b, bd), (c, d, dd) = (
        [each.copy() for each in np.hsplit(part, [count, inputs])]
        for part in np.vsplit(whole, [count])
    )
    found = StateSpace(a, b, c, d)
    found.Bd, found.Dd, found.dt = bd, dd, 0 if step_jacobian is None else model.sample
    found.state_names, found.output_names = model.differential_names, names
    found.input_names, found.disturbance_names = model.input_names, model.disturbance_names
    return found


@functools.lru_cache(maxsize=8)
def _equation_jacobian(dae: Dae, conditions: int) -> Linearisation:
    varied = casadi.vertcat(dae.states, dae.parameters[:conditions, 0])
    return Linearisation([dae.states, dae.parameters], dae.residuals, varied)


def _tangents(model: Model, jacobian: Any) -> Array:
    """The derivatives of all states and the row, in the differential states and the row."""
    dae, width = model.equations.dae, jacobian.shape[1]
    algebraic, free = slice(dae.differential, dae.size), np.r_[: dae.differential, dae.size : width]
    tangents = np.zeros((width, len(free)))
    tangents[free, np.arange(len(free))] = 1
    if dae.size > dae.differential:
        square, right = jacobian[algebraic, algebraic], jacobian[algebraic][:, free].toarray()
        solved = solve_linear(square.tocsc(), -right, dae.scale[algebraic])
        if solved is None:
            raise SolveError(
                "the algebraic equations are singular at this point, or have no finite derivatives"
            )
        tangents[algebraic] = solved
    return tangents


def _output_jacobian(
    model: Model, outputs: Any, state: Array, conditions: Array
) -> tuple[tuple[str, ...], Any]:
    """Their names, and their sparse derivatives in all states and the row."""
    equations, parsed = model.equations, model.equations.parsed
    if outputs is None:
        return model.differential_names, np.eye(
            len(model.differential_names), len(state) + len(conditions)
        )
    found = [
        member
        for number, each in enumerate(outputs if isinstance(outputs, list | tuple) else [outputs])
        for member in equations.quantities(each, f"output {number + 1}").items()
    ]
    expressions = column(each for _, each in found)
    constants = equations.constants_in(expressions)
    varied = parsed.symbols((*equations.names, *parsed.conditions))
    evaluate = Linearisation([varied, parsed.symbols(constants)], expressions, varied)
    jacobian = evaluate(np.append(state, conditions), model.constants(constants))[1]
    return tuple(name for name, _ in found), jacobian
