"""Why a solve of a Pyomo model failed, in the model's own names."""

import numpy as np
from pyomo.environ import Constraint

from pccopt.arrays import Array, Indices
from pccopt.optimize.nlp import NlpResult
from pccopt.pyomo_solver.nlp import PyomoNlp
from pccopt.symbolic.locate_non_finite import fault_in

TOO_FEW_FREE = "too few degrees of freedom"
# A scaled residual this small may be left from an earlier solve, and is no violation.
_NEGLIGIBLE = 1e-6
_MAX_NAMED = 5


def _worst(nlp: PyomoNlp, rows: Indices, violations: Array, scaled: Array) -> str:
    order = [i for i in np.argsort(-scaled)[:_MAX_NAMED] if scaled[i] > _NEGLIGIBLE]
    return ", ".join(f"{nlp.source.name(rows[i])} by {violations[i]:.4g}" for i in order)


def contradiction(nlp: PyomoNlp) -> str | None:
    """A message, if the model's given numbers rule out any solution."""
    for variable, (lower, upper) in zip(nlp.source.variables, nlp.all_bounds.T, strict=True):
        if lower > upper:
            return f"inconsistent bounds; {variable.name} must lie from {lower:g} to {upper:g}"
    for row in nlp.rows[1:][nlp.constraint_lower > nlp.constraint_upper]:
        return f"inconsistent bounds; those of {nlp.source.name(row)} cross"
    rows, violations, scaled = nlp.constant_violations()
    for row in rows:  # whatever its scaling factor
        if getattr(nlp.source.constraints[row - 1], "_expr", None) is Constraint.Infeasible:
            return f"infeasible; {nlp.source.name(row)} is Constraint.Infeasible"
    for row in rows[np.isnan(violations)]:
        return f"infeasible; {_fault(nlp, row, {}) or f'{nlp.source.name(row)} has no value'}"
    named = _worst(nlp, rows, violations, scaled)
    return f"infeasible; the fixed values violate {named}" if named else None


def _fault(nlp: PyomoNlp, row: int, point: dict[int, float]) -> str | None:
    fault = fault_in(nlp.source.bodies[row], point)
    return fault and f"in {nlp.source.name(row)}, {fault}"


def _not_finite(nlp: PyomoNlp, x: Array) -> str | None:
    invalid = ~(np.isfinite(x) & (nlp.lower < np.inf) & (nlp.upper > -np.inf))
    if invalid.any():
        return f"a value or bound of {nlp.variables[invalid.argmax()].name} is not finite"
    rows, values = nlp.non_finite_rows(x), nlp.all_values(x).tolist()
    point = dict(zip(map(id, nlp.source.variables), values, strict=True))
    for row in rows[:20]:
        if fault := _fault(nlp, row, point):
            return fault
    return (
        f"a value or derivative of {nlp.source.name(rows[0])} is not finite" if len(rows) else None
    )


@np.errstate(all="ignore")
def explain(nlp: PyomoNlp, result: NlpResult) -> str:
    """IPOPT's return status, then what it could not evaluate and which constraints are violated."""
    parts = [result.message]
    if ";" in result.message:
        return result.message
    if result.message == TOO_FEW_FREE:
        equations = int((nlp.constraint_lower == nlp.constraint_upper).sum())
        return (
            f"{TOO_FEW_FREE}; {equations} equations constrain only "
            f"{(nlp.lower < nlp.upper).sum()} free variables"
        )
    if result.refused is not None and (fault := _not_finite(nlp, result.refused)):
        parts.append(f"{fault}, so initialise or bound the variables where the model is smooth")
    if named := _worst(nlp, *nlp.violations(result.x)):
        parts.append(f"the last iterate violates {named}")
    return "; ".join(parts)
