import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.plant.chemistry import CHEMISTRIES

# From an independent calculation of the equations in docs/theory/paper-plant.md.
REFERENCE = [
    ("paper", "exact", (0.02, 0.194, 0.04), 0.55, 0.6042, 391.14, 0.1014, 0.3520, 0.3421),
    ("paper", "exact", (0.03, 0.194, 0.04), 0.55, 0.6427, 389.78, 0.1591, 0.3369, 0.2229),
    ("paper", "imperfect", (0.03, 0.194, 0.04), 0.55, 0.6285, 389.72, 0.1633, 0.3372, 0.2224),
    ("paper", "exact", (0.04, 0.333, 0.04), 0.55, 0.6973, 389.85, 0.1570, 0.3017, 0.2225),
    ("paper", "exact", (0.04, 0.194, 0.04), 0.10, 0.0218, 381.58, 0.3758, 0.3768, 0.0176),
    ("paper", "exact", (0.02, 0.333, 0.02), 1.00, 0.4029, 396.66, 0.0525, 0.3567, 0.6333),
    ("ship", "exact", (0.03, 0, 0.04), 0.55, 0.7083, 385.98, 0.2969, 0.4925, 0.0637),
    ("ship", "exact", (0.04, 0, 0.04), 0.85, 0.6459, 386.83, 0.2738, 0.4805, 0.0799),
]


@pytest.mark.parametrize("name, kind, inputs, load, capture, kelvin, lean, rich, boiled", REFERENCE)
def test_reference_steady_states(name, kind, inputs, load, capture, kelvin, lean, rich, boiled):
    scenario = pccopt.Scenario.load(name)
    model = getattr(pccopt.PhysicalModel, kind)(scenario)
    found = pccopt.steady_state(scenario, load, inputs, model=model).values
    assert found["reboiler_temperature_K"] == pytest.approx(kelvin, abs=0.05)
    keys = ("capture_rate", "lean_loading", "rich_loading", "vapour_fraction")
    assert [found[key] for key in keys] == pytest.approx([capture, lean, rich, boiled], abs=1e-3)


def test_states_are_in_the_papers_order(exact):
    assert (len(exact.state_names), exact.equations.dae.differential) == (110, 103)
    for number, name in {
        1: "absorber.liquid_concentration.N2.1",
        21: "absorber.liquid_temperature.1",
        31: "absorber.gas_concentration.CO2.1",
        65: "desorber.liquid_concentration.MEA.5",
        100: "desorber.gas_temperature.5",
        101: "exchanger.tube_temperature",
        103: "reboiler.temperature",
        108: "reboiler.vapour_fraction",
        110: "reboiler.vapour_flow",
    }.items():
        assert exact.index(name) == number - 1


@pytest.mark.parametrize("name", ["paper", "ship"])
@pytest.mark.parametrize("load", [0, 0.1, 0.55, 1])
def test_every_corner_settles_and_conserves(name, load):
    scenario = pccopt.Scenario.load(name)
    plant = pccopt.Simulator(scenario)
    residuals = plant.to_casadi()
    for corner in itertools.product(*scenario.limits.input_bounds().T):
        conditions = np.array([*corner, load])
        state, dae = plant.steady_state(conditions), plant.equations.dae
        found = plant.quantities(state, conditions)
        assert np.abs(residuals(state, conditions).full().ravel() / dae.scale).max() < 1e-7
        assert found["carbon_balance_error"] < 1e-6 and found["energy_balance_error"] < 1e-6
        # Heated for ever in port, the smoothed loading strips a trace more CO2 than there is.
        assert state.min() > (-1e-12 if load else -0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "chemistry": "refined",
            "packing": "structured",
            "layers": 3,
            "reboiler_heat_loss_kW_per_K": 9,
        },
    ],
)
def test_balances_close_in_transients(paper, jumps, changes):
    plant = pccopt.Simulator(paper.replace(plant=changes), tolerance=1e-9)
    found = plant.quantities(plant.rollout(plant.steady_state(jumps[-1]), jumps), jumps)
    assert found["carbon_balance_error"].max() < 1e-6
    assert found["energy_balance_error"].max() < 1e-6


def test_balance_check_notices_a_flash_that_leaks(exact, state):
    wrong = state.copy()
    wrong[exact.index("reboiler.liquid_concentration.CO2")] *= 1.01
    assert exact.quantities(wrong, [0.03, 0.2, 0.03, 0.55])["carbon_balance_error"] > 1e-3


def test_carbon_inventory_follows_the_flows(paper, state):
    """Implicit Euler conserves a linear inventory exactly, with the flows at each step's end."""
    model, conditions = pccopt.PhysicalModel.exact(paper, elements=1), [[0.04, 0.3, 0.02, 0.9]] * 30
    path = model.rollout(state, conditions)
    held = np.zeros(len(state))
    for column, diameter in (("absorber", 4.2), ("desorber", 4.9)):
        for phase, layer in itertools.product(("liquid", "gas"), range(1, 6)):
            held[model.index(f"{column}.{phase}_concentration.CO2.{layer}")] = (
                np.pi / 4 * diameter**2 * 2.5
            )
    found = model.quantities(path, conditions)
    product = (
        path[:, model.index("reboiler.vapour_flow")]
        * path[:, model.index("desorber.gas_concentration.CO2.1")]
    )
    net = (found["co2_produced_kg_per_s"] - found["co2_released_kg_per_s"]) / 44.01 - product
    assert held @ (path[-1] - state) == pytest.approx(40 * net.sum(), rel=1e-7)


def test_more_layers_converge_at_first_order(paper):
    captures = [
        pccopt.steady_state(paper.replace(plant={"layers": n}), 0.55, [0.03, 0.194, 0.04]).values[
            "capture_rate"
        ]
        for n in (3, 6, 12)
    ]
    assert 1.4 < (captures[1] - captures[0]) / (captures[2] - captures[1]) < 2.6


@given(st.sampled_from(list(CHEMISTRIES)), st.floats(0.02, 0.65), st.floats(300, 400))
def test_co2_pressure_rises_with_loading_and_temperature(name, loading, kelvin):
    def pressure(a, t):
        return CHEMISTRIES[name].co2_pressure_kPa(a, CHEMISTRIES[name].free_amine(a, t), t)

    assert (
        pressure(loading + 0.01, kelvin) > pressure(loading, kelvin) < pressure(loading, kelvin + 1)
    )


@pytest.mark.slow
def test_impossible_heat_is_an_error_that_names_the_cause(paper):
    with pytest.raises(pccopt.SolveError, match="dry"):
        pccopt.steady_state(paper, 1.0, [0.002, 3.0, 0.02])
