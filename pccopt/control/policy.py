"""The protocol of anything that chooses inputs, and one decision of a policy in a closed loop."""

import inspect
import logging
import time
from collections.abc import Mapping
from typing import Any, Protocol

from numpy.typing import ArrayLike

from pccopt.arguments import described
from pccopt.arrays import Array
from pccopt.control.decision import Decision
from pccopt.control.plan import Plan
from pccopt.errors import InputError, SolveError
from pccopt.system.continuous import Model

_LOG = logging.getLogger("pccopt")


class Policy(Protocol):
    """The interface of any controller in a closed loop, such as MPC, PID, a rule or an RL agent.

    Only `step` is required. A closed loop also uses the attributes below if a policy has them. See
    docs/how-to/closed-loop.md.

    Attributes:
        model: The `System` that defines the policy's states, inputs and disturbances. By default
            they are those of the estimator or the plant.
        hold: The number of samples for which each decision is applied. The default is 1.
        horizon_samples: The number of forecast rows that `step` receives. The default is `hold`.
        reset: A method that is called before the loop with the current inputs, or with None if they
            are unknown.
        memory: A dict of arrays with the policy's internal state. A checkpoint stores it.
        settings: A dict of numbers and text, or a method that returns one. It is stored with a run,
            which can be resumed only with the same settings.
        fall_back: A method with the arguments of `step`. It returns the inputs to apply when `step`
            has raised `SolveError`.
    """

    def step(
        self, state: Array, forecast: Array, sample: int
    ) -> ArrayLike | Mapping[Any, float] | Decision:
        """Choose the inputs to apply now.

        Args:
            state: The current state or its estimate, with shape (states,).
            forecast: The disturbances from this sample on, with shape (samples, disturbances).
            sample: The number of the current sample, counted from 0.

        Returns:
            A number for each input, in order or by name, or a `Decision`.

        Raises:
            SolveError: The policy could not choose. A closed loop then calls its `fall_back`, or
                stops if it has none.
        """
        ...


def require_policy(given: Any, name: str) -> None:
    if isinstance(given, type) or not callable(getattr(given, "step", None)):
        raise InputError(
            f"{name} must be a pccopt.Controller, a pccopt.PID or another object with a method "
            f"step(state, forecast, sample), not {described(given)}"
        )
    require_signature(given.step, "a policy's step", "state", "forecast", "sample")
    if hasattr(given, "reset"):
        require_signature(given.reset, "a policy's reset", "inputs")


def require_signature(function: Any, what: str, *arguments: str) -> None:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError as error:
        raise InputError(f"{what} is called with ({', '.join(arguments)}): {error}") from None
    except ValueError:
        return  # a compiled function may have no signature


def model_of(part: Any) -> Any:
    """The model of a policy or an estimator, or None. An agent's `model` may be anything else."""
    model = getattr(part, "model", None)
    return model if isinstance(model, Model) else None


def settings_of(part: Any, role: str) -> dict[str, Any]:
    """What tells a policy, an estimator or a process from another, in the record of a run."""
    if part is None:
        return {role: None}
    own = getattr(part, "settings", {})
    own = own() if callable(own) else own
    return {role: type(part).__name__, **(own if isinstance(own, Mapping) else {})}


def decide(
    policy: Any, state: Array, forecast: Array, sample: int, when: str, *, last: bool = False
) -> Any:
    """The policy's `step`. A failed solve is logged, and becomes a failed plan with `fall_back`."""
    began = time.perf_counter()
    try:
        return policy.step(state, forecast, sample, **({"last": True} if last else {}))
    except SolveError as error:
        if not hasattr(policy, "fall_back"):
            raise SolveError(f"the policy failed at {when}: {error}") from error
        instead = (
            "the inputs follow the last good plan (the last successful solve)"
            if "plan" in getattr(policy, "memory", ())
            else "with no last good plan (no successful solve yet), the inputs are held"
        )
        _LOG.warning("at %s %s; %s", when, error, instead)
        solve_s, inputs = time.perf_counter() - began, policy.fall_back(state, forecast, sample)
        return Decision(inputs, Plan(inputs, "failed", 0, str(error)), solve_s)
