"""The simulator of planned voyages against IDAS."""

import numpy as np
import pytest

import pccopt
from pccopt.integrate.extrapolation import ExtrapolatedEuler
from pccopt.ship.sailing.voyage_simulator import VoyageSimulator

VESSEL = pccopt.Scenario.load("vessel")
LOW, HIGH, OFF = [6, 0.03, 1, 1, 0.1], [20, 0.05, 0.7, 1, 0.6], [0, 0, 0, 0, 0]
ROWS = np.repeat([[*row, 303.15] for row in (HIGH, LOW, HIGH, OFF, HIGH, HIGH)], 3, axis=0)


@pytest.fixture(scope="module")
def truth():
    idas = pccopt.Simulator(VESSEL)
    start = idas.steady_state(ROWS[0])
    return start, idas.rollout(start, ROWS)


def test_load_steps_and_a_restart_agree_with_idas_without_its_help(truth, monkeypatch):
    plant, (start, expected) = VoyageSimulator(VESSEL), truth
    monkeypatch.setattr(VoyageSimulator, "simulate", None)
    ours, theirs = (plant.quantities(each, ROWS) for each in (plant.rollout(start, ROWS), expected))
    for name, error in (("co2_stored_kg_per_s", 2e-3), ("reboiler_temperature_K", 0.02)):
        assert ours[name] == pytest.approx(theirs[name], abs=error)
    assert ours["tank_t"][-1] == pytest.approx(theirs["tank_t"][-1], rel=5e-4)


def test_idas_takes_over_where_the_tolerance_cannot_be_met(truth, monkeypatch):
    monkeypatch.setattr(ExtrapolatedEuler, "_step", lambda self, start, *rest: (start, np.inf))
    assert VoyageSimulator(VESSEL).rollout(truth[0], ROWS[:6]) == pytest.approx(truth[1][:6])
