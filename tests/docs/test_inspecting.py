"""The pages on controllers and on results, against independent solutions."""

import numpy as np
import pytest
import scipy.optimize

import pccopt
from tests.docs.test_docs import ROOT, python_blocks

TARGET = np.array([21.0] * 4 + [13.0] * 4)
DECAY = np.exp(-0.5)
# The room's temperature after each sample is 15 + RESPONSE @ heat.
RESPONSE = np.tril((1 - DECAY) * DECAY ** np.subtract.outer(np.arange(8), np.arange(8)))


def names_of(page):
    exec("\n".join(python_blocks(ROOT / "docs" / page)), names := {})
    return names


@pytest.fixture(scope="module")
def costs():
    return names_of("how-to/controller.md")


def test_the_absolute_value_cost_is_a_linear_program(costs):
    # The variables are the positive and the negative parts of the heat and of the error.
    exact = scipy.optimize.linprog(
        np.repeat([0.2, 0.2, 1, 1], 8),
        A_eq=np.hstack([RESPONSE, -RESPONSE, -np.eye(8), np.eye(8)]),
        b_eq=TARGET - 15,
        bounds=[(0, 10)] * 16 + [(0, None)] * 16,
    )
    prediction = costs["absolute_decision"].prediction
    assert prediction["heat"] == pytest.approx(exact.x[:8] - exact.x[8:16], abs=1e-4)
    assert prediction["T"][1:3] == pytest.approx(21, abs=1e-7)
    multipliers = costs["absolute_decision"].multipliers["T"]
    assert multipliers == pytest.approx(exact.eqlin.marginals, abs=1e-4)
    assert 8 * costs["history"].summary()["mean_cost"] == pytest.approx(exact.fun, rel=1e-3)


def test_the_zone_objective_is_a_quadratic_program(costs):
    # The variables are the heat, and the distance from the band.
    rows = np.block([[RESPONSE, np.eye(8)], [-RESPONSE, np.eye(8)]])
    band = scipy.optimize.LinearConstraint(rows, np.append(TARGET - 16.5, 13.5 - TARGET))
    exact = scipy.optimize.minimize(
        lambda x: (0.01 * x[:8] @ x[:8] + 5 * x[8:].sum(), np.append(0.02 * x[:8], [5] * 8)),
        np.zeros(16),
        jac=True,
        bounds=[(-10, 10)] * 8 + [(0, None)] * 8,
        constraints=band,
        tol=1e-13,
    )
    assert costs["zone_decision"].prediction["heat"] == pytest.approx(exact.x[:8], abs=1e-3)


def test_the_linear_terminal_cost_settles_at_the_optimal_steady_state(costs):
    # (T - 21)^2 + heat is least at T = 20.5 on the steady states, where heat = T - 15.
    history = pccopt.control_loop(costs["economic"], 10, {"target": 21})
    assert history["T"][-1] == pytest.approx(20.5, abs=1e-4)
    # The costate solves (1 - DECAY) * costate = DECAY * 2 * (T - 21).
    costate = costs["economic"].steady_optimum({"target": 21}).prices
    assert costate == pytest.approx([-DECAY / (1 - DECAY)], rel=1e-4)


def test_the_page_on_results_does_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = names_of("how-to/inspecting.md")
    inputs = found["short"].step(found["steady"] + found["offset"], [20]).inputs
    assert inputs == pytest.approx(25 - found["K"] @ found["offset"], rel=1e-6)
    assert max(found["multipliers"]["heater"].sum(), found["multipliers"]["power"].sum()) < 0
