"""Rules by which a crew or a plain control system would run the plant."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.errors import InputError
from pccopt.plant.ledger import MAIN_ENGINE, PRODUCED, RELEASED, STORED, TEMPERATURE
from pccopt.ship.flowsheets.heat_supply import DUTY, GAS, INPUT_KEYS, Supply, supply_at
from pccopt.ship.models import PhysicalModel
from pccopt.ship.planning.operating import OperatingPoint
from pccopt.ship.sailing.supervisor import Supervisor
from pccopt.ship.scenario import Scenario

Numbers: TypeAlias = Mapping[str, float]
# For each number of a rule: its initial guess, and its lowest and highest values.
Ranges: TypeAlias = dict[str, tuple[float, float, float]]
SOLVENT = "solvent_flow_kg_per_s"
# The PI loops. They do not integrate while the reboiler is this far below its set-point.
_INTEGRAL_TIME_S = 3600.0
_LARGEST_TRIM = 1.5
_STARTING_K = 8.0


class Rule(abc.ABC):
    """A feedforward law for the inputs, with a few numbers to tune."""

    name: ClassVar[str]

    def __init__(self, model: PhysicalModel) -> None:
        self.model = model

    def measured(self, disturbances: Array) -> Any:
        """What the rule reads at a load and a sea temperature."""
        return None

    @abc.abstractmethod
    def ranges(self, typical: Numbers, limits: Any) -> list[Ranges]:
        """One for each search, given the plan's means while the plant runs."""

    @abc.abstractmethod
    def wanted(self, numbers: Numbers, supply: Any) -> Array:
        """The inputs, before their bounds and any feedback."""

    def settled(self, numbers: Numbers, supply: Any, bounds: Array, near: OperatingPoint) -> Array:
        """The inputs at steady state, with the plant linearised at a point `near` it."""
        return np.clip(self.wanted(numbers, supply), *bounds)


def rules_called(name: str, model: PhysicalModel) -> list[Rule]:
    """The rule of this name or, for `best-rule`, each one without feedback that suits the plant."""
    if name == "best-rule":
        kinds = (WasteHeat, Ratio, Constant) if AmineRule.suits(model) else (Constant,)
        return [kind(model) for kind in kinds]
    return [kind(model) for kind in (WasteHeat, Ratio, Constant, Pi) if kind.name == name]


def _around(value: float) -> tuple[float, float, float]:
    return value, 0.2 * value, 2.5 * value


def _gas_ranges(typical: Numbers, limits: Any) -> list[Ranges]:
    """The same flow of gas throughout, or the same share of the exhaust."""
    most, (lower, upper) = limits.upper_bound(GAS), limits.treated_share
    return [
        {"treated_share": (share, lower, upper), "most_gas_kmol_per_s": (gas, 0, most)}
        for share, gas in ((0.95, typical[GAS]), (typical["treated_share"], 1.3 * typical[GAS]))
    ]


def _gas(numbers: Numbers, supply: Supply) -> float:
    return min(numbers["treated_share"] * supply.gas_kmol_per_s, numbers["most_gas_kmol_per_s"])


class Constant(Rule):
    name = "constant"

    def ranges(self, typical: Numbers, limits: Any) -> list[Ranges]:
        spans = zip(limits.input_keys, *limits.input_bounds(), strict=True)
        return [{key: (typical[key], lower, upper) for key, lower, upper in spans}]

    def wanted(self, numbers: Numbers, supply: None) -> Array:
        return np.array([numbers[key] for key in self.model.equations.conditions.input_keys])


class AmineRule(Rule):
    """A rule in terms of solvent, heat and gas, for a plant that has those as `vessel` does."""

    def __init__(self, model: PhysicalModel) -> None:
        if not self.suits(model):
            raise InputError(
                f"the baseline {self.name} needs the inputs {', '.join(INPUT_KEYS)} in this order, "
                f"outputs {GAS} and {DUTY} that follow from those, and limits on {GAS} and "
                f"{TEMPERATURE}; the flowsheet {model.flowsheet.name} lacks them"
            )
        super().__init__(model)

    @staticmethod
    def suits(model: PhysicalModel) -> bool:
        equations, flowsheet = model.equations, model.flowsheet
        return (
            equations.conditions.input_keys == INPUT_KEYS
            and {GAS, TEMPERATURE}
            <= {each.output for each in flowsheet.output_limits if each.sign > 0}
            and DUTY in equations.derived_names
            and not len(equations.outputs(PRODUCED, GAS, DUTY).states)
        )

    def measured(self, disturbances: Array) -> Supply:
        return supply_at(self.model, disturbances)


class Ratio(AmineRule):
    """Solvent and heat in ratio to the gas that is treated. Waste heat is used first."""

    name = "ratio"

    def ranges(self, typical: Numbers, limits: Any) -> list[Ranges]:
        ratios = {
            "solvent_kg_per_kmol": _around(typical[SOLVENT] / typical[GAS]),
            "heat_kJ_per_kmol": _around(typical[DUTY] / typical[GAS]),
        }
        return [each | ratios for each in _gas_ranges(typical, limits)]

    def wanted(self, numbers: Numbers, supply: Supply) -> Array:
        gas = _gas(numbers, supply)
        return supply.inputs(
            numbers["solvent_kg_per_kmol"] * gas, numbers["heat_kJ_per_kmol"] * gas, gas
        )


class WasteHeat(AmineRule):
    """All the waste heat and a constant boiler, with solvent and gas in ratio to that heat."""

    name = "waste-heat"

    def ranges(self, typical: Numbers, limits: Any) -> list[Ranges]:
        most = limits.upper_bound(GAS)
        return [
            {
                "boiler_fuel_kg_per_s": (
                    typical["boiler_fuel_kg_per_s"],
                    *limits.boiler_fuel_kg_per_s,
                ),
                "solvent_kg_per_kJ": _around(typical[SOLVENT] / typical[DUTY]),
                "gas_kmol_per_kJ": _around(typical[GAS] / typical[DUTY]),
                "most_gas_kmol_per_s": (most, 0, most),
            }
        ]

    def wanted(self, numbers: Numbers, supply: Supply) -> Array:
        heat_kW = supply.waste_kW + numbers["boiler_fuel_kg_per_s"] * supply.boiler_kJ_per_kg
        gas = min(numbers["gas_kmol_per_kJ"] * heat_kW, numbers["most_gas_kmol_per_s"])
        return supply.inputs(numbers["solvent_kg_per_kJ"] * heat_kW, heat_kW, gas)


class Pi(Ratio):
    """The ratios, trimmed by two PI loops.

    The absorber's capture sets the solvent, and the reboiler's temperature the heat for each kg.
    """

    name = "pi"

    def ranges(self, typical: Numbers, limits: Any) -> list[Ranges]:
        hottest_K = limits.upper_bound(TEMPERATURE)
        set_points = {
            "capture": (min(typical["capture"], 0.93), 0.3, 0.99),
            TEMPERATURE: (typical[TEMPERATURE] - 0.2, hottest_K - 10, hottest_K),
        }
        # The loops take out any error in the ratios, so no steady state depends on them.
        return [
            {key: span if "_per_kmol" not in key else (span[0],) * 3 for key, span in each.items()}
            | set_points
            for each in super().ranges(typical, limits)
        ]

    def settled(
        self, numbers: Numbers, supply: Supply, bounds: Array, near: OperatingPoint
    ) -> Array:
        gas, now = _gas(numbers, supply), near.conditions[: bounds.shape[1]]
        here = np.array([now[INPUT_KEYS.index(SOLVENT)], near.values[DUTY]])

        def moved(shares: Array) -> Array:
            solvent, heat_kW = here * (1 + shares)
            return supply.inputs(solvent, heat_kW, gas)

        base = np.clip(moved(np.zeros(2)), *bounds)
        sensitivities = np.array([near.sensitivities[STORED], near.sensitivities[TEMPERATURE]])
        by = [
            (moved(perturbation) - moved(0 * perturbation)) / 1e-6
            for perturbation in 1e-6 * np.eye(2)
        ]
        gains = sensitivities @ np.transpose(by)
        treated = base[INPUT_KEYS.index("treated_share")]
        set_points = np.array(
            [numbers["capture"] * treated * supply.co2_kg_per_s, numbers[TEMPERATURE]]
        )
        errors = (
            set_points
            - [near.values[STORED], near.values[TEMPERATURE]]
            - sensitivities @ (base - now)
        )
        change = np.linalg.lstsq(gains, errors)[0]
        least, most = bounds[:, INPUT_KEYS.index(SOLVENT)] / here[0] - 1
        if not least <= change[0] <= most:  # the temperature loop goes on alone
            change[0] = np.clip(change[0], least, most)
            change[1] = (errors[1] - gains[1, 0] * change[0]) / gains[1, 1]
        change /= max(1, np.abs(change).max() / 0.25)
        return np.clip(moved(change), *bounds)


class RuleSupervisor(Supervisor):
    """Runs by a rule in the samples of the `timetable`."""

    def __init__(
        self,
        scenario: Scenario,
        model: PhysicalModel,
        rule: Rule,
        numbers: Numbers,
        timetable: Mask,
    ) -> None:
        super().__init__(scenario, model)
        self.rule, self.numbers, self.timetable = rule, numbers, timetable
        self._meters += [RELEASED, TEMPERATURE] * isinstance(rule, Pi)
        # Only the main engines' exhaust is treated. Without a ship, it holds all of the CO2.
        self._treatable = MAIN_ENGINE if MAIN_ENGINE in model.equations.derived_names else PRODUCED
        self._meters.append(self._treatable)

    def _own_settings(self) -> dict[str, Any]:
        described = ", ".join(f"{key} {value:.5g}" for key, value in self.numbers.items())
        return {"controller": self.rule.name, "rule": described}

    def start(self, inputs: Array, columns: Mapping[str, Array]) -> None:
        super().start(inputs, columns)
        self.memory["integrals"] = np.zeros(2)

    def _trimmed(self) -> Numbers:
        numbers, memory = self.numbers, self.memory
        treated = memory["inputs"][INPUT_KEYS.index("treated_share")] * memory[self._treatable]
        capture = (memory[PRODUCED] - memory[RELEASED]) / treated if treated else numbers["capture"]
        errors = np.array(
            [numbers["capture"] - capture, numbers[TEMPERATURE] - memory[TEMPERATURE]]
        )
        proportional = np.clip(errors * [numbers["capture_gain"], numbers["gain_per_K"]], -0.3, 0.3)
        if errors[1] < _STARTING_K:
            interval_s = self.scenario.samples_per_solve * self.scenario.sample_s
            summed = memory["integrals"] + proportional * min(1, interval_s / _INTEGRAL_TIME_S)
            memory["integrals"] = np.clip(summed, -_LARGEST_TRIM, _LARGEST_TRIM)
        solvent, heat = np.exp(np.cumsum(memory["integrals"] + proportional))
        return {
            **numbers,
            "solvent_kg_per_kmol": solvent * numbers["solvent_kg_per_kmol"],
            "heat_kJ_per_kmol": heat * numbers["heat_kJ_per_kmol"],
        }

    def _choose(self, state: Array, forecast: Array, sample: int) -> Array:
        if not self.timetable[sample]:
            return self.off
        numbers = self._trimmed() if isinstance(self.rule, Pi) else self.numbers
        wanted = self.rule.wanted(numbers, self.rule.measured(self._highest_load(forecast)))
        bounds = self.scenario.periods_at(sample, 1)[0].limits.input_bounds()
        return np.clip(wanted, *bounds)
