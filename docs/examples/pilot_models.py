"""Compare five models of a pilot absorber on measured runs, leaving out one run at a time.

The data come from Imperial College London's carbon capture pilot plant: Zhuang et al. (2022),
Computers in Industry 143, 103747. docs/tutorials/pilot-plant.md explains each step.
"""

import argparse
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pilot_black_box import CANDIDATES, Array, BlackBox, Settings

import pccopt
from pccopt.examples import ImperialPilot

# A trained model predicts a run's temperatures from the run's inputs and first measurements.
Predictor = Callable[[str], Array]
Learner = Callable[[list[str], Any, int], Predictor]

# The candidate unknown terms, and the quantities that each may depend on.
TERMS = {
    "lean_loading": ["absorber.pressure"],
    "co2_meter_factor": ["co2_flow"],
    "absorber.gas_film_factor": ["nitrogen_flow", "lean_flow"],
}
RESIDUAL_UNITS = (4, 16, 64)
PROCESS_NOISE_K = (0.03, 0.3)
SENSOR_NOISE_K = 0.5  # the two thermometers of a pair disagree by about twice this value


class Fold:
    """One fold of the cross-validation: it trains models on all runs but one."""

    def __init__(self, pilot: ImperialPilot, left_out: str) -> None:
        self.pilot, self.runs = pilot, [run for run in pilot.runs if run != left_out]
        self.fitted = pilot.fit(self.runs)

    def columns(self, run: str, names: Sequence[str]) -> Array:
        return np.transpose([self.pilot.runs[run][name] for name in names])

    def measurements(self, run: str) -> Array:
        return self.columns(run, self.pilot.thermometers)

    def error(self, run: str, predicted: Array) -> float:
        """The RMS error in K, over the eight thermometers after the first row."""
        return float(np.sqrt(np.nanmean((predicted - self.measurements(run))[1:] ** 2)))

    def unknown_terms(self, runs: list[str], names: Sequence[str], seed: int) -> Predictor:
        hybrid = pccopt.learn_terms(
            self.fitted,
            [self.pilot.runs[run] for run in runs],
            {name: TERMS[name] for name in names},
            starts=[self.pilot.start(run, self.fitted) for run in runs],
            units=3,
            held_out=0,
            seed=seed,
        )
        return lambda run: self.pilot.predict(run, hybrid)

    def filtered(self, run: str, process_noise_K: float) -> dict[str, Array]:
        """The run's inputs, and a Kalman filter's estimate of every state at every sample."""
        model, inputs = self.fitted, self.columns(run, self.fitted.disturbance_names)
        temperatures = [name for name in model.differential_names if "temperature" in name]
        estimator = pccopt.KalmanFilter(
            model,
            dict.fromkeys(self.pilot.thermometers, SENSOR_NOISE_K),
            process_noise=dict.fromkeys(temperatures, process_noise_K),
            initial_std=dict.fromkeys(temperatures, 1.0),
            gate=np.inf,
        )
        steady = dict(zip(model.state_names, model.steady_state(inputs[0]), strict=True))
        estimator.reset(steady | self.pilot.start(run, model))
        states = [estimator.state.copy()]
        for row, measured in zip(inputs[:-1], self.measurements(run)[1:], strict=True):
            states.append(estimator.step(row, measured).copy())
        names = (*model.disturbance_names, *model.state_names)
        return dict(zip(names, np.hstack([inputs, states]).T, strict=True))

    def residual_networks(
        self, runs: list[str], settings: tuple[int, float], seed: int
    ) -> Predictor:
        units, process_noise_K = settings
        tables = [self.filtered(run, process_noise_K) for run in runs]
        recipe = pccopt.Recipe(inference_units=8, residual_units=units, epochs=200, batch=50)
        hybrid = pccopt.train(self.fitted, tables, recipe, seed=seed)
        return lambda run: self.pilot.predict(run, hybrid)

    def black_box(self, runs: list[str], settings: Settings, seed: int) -> Predictor:
        data = [(self.columns(run, settings.inputs), self.measurements(run)) for run in runs]
        box = BlackBox(data, settings, seed)
        return lambda run: box.predict(
            self.columns(run, settings.inputs), self.measurements(run)[0]
        )

    def score(self, learn: Learner, settings: Any, run: str, seed: int = 0) -> float:
        """Train without this run, and return the error on it, or infinity if the model fails."""
        try:
            predict = learn([each for each in self.runs if each != run], settings, seed)
            return self.error(run, predict(run))
        except pccopt.SolveError as error:
            print(f"  {learn.__name__} with {settings} failed: {error}")
            return np.inf

    def tuned(self, learn: Learner, candidates: Sequence[Any]) -> Any:
        """The hyperparameters that best predict each training run from the other training runs."""
        return min(
            candidates, key=lambda each: sum(self.score(learn, each, run) for run in self.runs)
        )


def leave_out(pilot: ImperialPilot, run: str, seeds: int, tune: bool) -> dict[str, list[float]]:
    """Each model's errors on one run, with an entry for each seed."""
    print(f"Leaving out {run}", flush=True)
    fold = Fold(pilot, run)
    errors = {
        "no-change baseline": [fold.error(run, fold.measurements(run)[0])],
        "first-principles, unfitted": [fold.error(run, pilot.predict(run, pilot.system))],
        "first-principles, fitted": [fold.error(run, pilot.predict(run, fold.fitted))],
    }
    learners: dict[str, tuple[Learner, Sequence[Any]]] = {
        "hybrid, unknown terms": (fold.unknown_terms, [*([n] for n in TERMS), list(TERMS)]),
        "hybrid, residual networks": (
            fold.residual_networks,
            list(itertools.product(RESIDUAL_UNITS, PROCESS_NOISE_K)),
        ),
        "black box": (fold.black_box, CANDIDATES),
    }
    for name, (learn, candidates) in learners.items():
        settings = fold.tuned(learn, candidates) if tune else candidates[0]
        errors[name] = [fold.score(learn, settings, run, seed) for seed in range(seeds)]
        print(f"  {name}, with {settings}: {np.round(errors[name], 2)} K", flush=True)
    return errors


def main(arguments: Sequence[str] | None = None) -> dict[str, dict[str, list[float]]]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="a file laid out as imperial_pilot.csv, with 3 runs or more")
    parser.add_argument("--seeds", type=int, default=3, help="trainings per model (default: 3)")
    parser.add_argument("--no-tuning", action="store_true", help="skip the hyperparameter search")
    parser.add_argument(
        "--leave-out",
        nargs="+",
        metavar="RUN",
        help="the runs to test on (default: each run in turn)",
    )
    options = parser.parse_args(arguments)
    try:
        pilot = ImperialPilot(options.path, elements=1)
    except pccopt.InputError as error:
        parser.error(str(error))
    runs = options.leave_out or list(pilot.runs)
    if len(pilot.runs) < 3 or not set(runs) <= set(pilot.runs):
        parser.error(f"give three runs or more, and their names; the file has {list(pilot.runs)}")
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")

    found = {run: leave_out(pilot, run, options.seeds, not options.no_tuning) for run in runs}
    print(f"\n{'RMS error in K, median over seeds':<36}", *(f"{r:>10}" for r in [*runs, "mean"]))
    for name in found[runs[0]]:
        medians = [np.median(found[run][name]) for run in runs]
        print(f"{name:<36}", *(f"{each:10.2f}" for each in [*medians, np.mean(medians)]))
    return found


if __name__ == "__main__":
    main()
