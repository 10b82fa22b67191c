"""A solver is given only the problems whose features it declares."""

import numpy as np
import pytest

from pccopt import Controller, InputError, Limit, Sqp
from tests.control.test_scenario_trees import TREE, integrator


@pytest.fixture(scope="module")
def system():
    return integrator()


class Wrapped:
    def solve(self, problem):
        return Sqp().solve(problem)


@pytest.mark.parametrize(
    ("options", "feature"),
    [
        (TREE, "scenario_tree"),
        ({"hold": [1, 2]}, "move_blocking"),
        ({"constant_inputs": ["u"]}, "constant_inputs"),
        ({"limits": [Limit("x", upper=1, at="end")]}, "terminal_constraints"),
        ({"limits": [Limit("x", upper=1, at="points")]}, "point_constraints"),
    ],
)
def test_a_solver_gets_only_the_features_that_it_declares(system, options, feature):
    with pytest.raises(InputError, match=f"Wrapped does not declare.*{feature}"):
        Controller(system, cost="cost", solver=Wrapped(), **options)
    controller = Controller(system, cost="cost", **options)
    controller.solver = Wrapped()
    with pytest.raises(InputError, match=feature):
        controller.step([0], [0])
    controller.solver.features = {feature}
    assert controller.step([0], [0]).plan.status == "solved"


def test_a_subclass_that_solves_in_its_own_way_declares_for_itself(system):
    class Renamed(Sqp):
        pass

    class Rewritten(Wrapped, Sqp):
        pass

    assert Controller(system, cost="cost", solver=Renamed(), **TREE).step([0], [0]).inputs[0] > 0
    with pytest.raises(InputError, match="Rewritten does not declare"):
        Controller(system, cost="cost", solver=Rewritten(), **TREE)


def test_equal_holds_in_a_list_need_no_feature(system):
    listed = Controller(system, cost="cost", hold=np.array([2, 2, 2]), solver=Wrapped())
    assert (
        listed.settings()
        == Controller(system, cost="cost", moves=3, hold=2, solver=Wrapped()).settings()
    )
