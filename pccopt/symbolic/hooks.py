"""Hooks that let pccopt blocks validate their inputs before a solve, and the solution after it."""

from typing import Any

from pyomo.core.base.param import ScalarParam
from pyomo.environ import Block

from pccopt.symbolic.components import is_kernel


class ValidatedBlock:
    """A block that checks the range of validity of its own equations."""

    def validate_inputs(self) -> None:
        """Raise InputError for fixed values or settings that would give a wrong answer."""

    def validate_solution(self) -> None:
        """Warn of values in a solution at which the equations do not hold."""


def validated_blocks(model: Any) -> list[ValidatedBlock]:
    if is_kernel(model):  # a pyomo.kernel block cannot hold ours
        return []
    blocks = [model, *model.component_objects(Block, active=True)]
    return [block for block in blocks if isinstance(block, ValidatedBlock)]


class Rounding(ScalarParam):
    """The width over which kinks are smoothed. A solver may approach it by continuation."""
