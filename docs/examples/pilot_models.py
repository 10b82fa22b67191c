"""Compare five models of a pilot absorber on measured runs, leaving out one run at a time.

The data are of Imperial College London's carbon capture pilot plant: Zhuang et al. (2022),
Computers in Industry 143, 103747. docs/real-data.md explains each step.
"""

import argparse
import itertools
import warnings

import numpy as np
from pilot_black_box import CANDIDATES, BlackBox

import pccopt

# The constants that may be no constants, with what each may depend on.
TERMS = {
    "lean_loading": ["absorber.pressure"],
    "co2_meter_factor": ["co2_flow"],
    "absorber.gas_film_factor": ["nitrogen_flow", "lean_flow"],
}
TERM_UNITS = (2, 4)
RESIDUAL_UNITS = (4, 16, 64)
PROCESS_NOISE_K = (0.03, 0.3)
SENSOR_NOISE_K = 0.5  # the two thermometers of a pair disagree by about twice that


def columns(table, names):
    return np.column_stack([table[name] for name in names])


def rms_error(pilot, run, predicted):
    """In K, over the eight thermometers after the first row."""
    errors = predicted - columns(pilot.runs[run], pilot.thermometers)
    return float(np.sqrt(np.nanmean(errors[1:] ** 2)))


def learn(pilot, model, runs, unknown, **options):
    tables, starts = [pilot.runs[run] for run in runs], [pilot.start(run, model) for run in runs]
    return pccopt.learn_terms(model, tables, unknown, starts=starts, held_out=0, **options)


def fit_constants(pilot, runs):
    """A term that depends on nothing is a constant. The second pass has better initial states."""
    # In every run, the analyser reads about half of the CO2 that the meters imply.
    model = pilot.system.with_parameters(co2_meter_factor=0.5)
    unknown = {name: [] for name in pilot.fitted_constants}  # their names, not their values
    for _ in range(2):
        learnt = learn(pilot, model, runs, unknown)
        model = model.with_parameters({name: float(learnt.term(name)) for name in unknown})
    return model


def filtered(pilot, model, run, process_noise_K):
    """The run with every state in every row, as a Kalman filter estimates them."""
    table = pilot.runs[run]
    temperatures = [name for name in model.differential_names if "temperature" in name]
    estimator = pccopt.KalmanFilter(
        model,
        dict.fromkeys(pilot.thermometers, SENSOR_NOISE_K),
        process_noise=dict.fromkeys(temperatures, process_noise_K),
        initial_std=dict.fromkeys(temperatures, 1.0),
        gate=np.inf,
    )
    inputs, readings = columns(table, model.disturbance_names), columns(table, pilot.thermometers)
    steady = model.steady_state(inputs[0])
    estimator.reset(dict(zip(model.state_names, steady, strict=True)) | pilot.start(run, model))
    states = [estimator.state.copy()]
    states += [estimator.step(*row).copy() for row in zip(inputs, readings[1:], strict=False)]
    names = (*model.disturbance_names, *model.state_names)
    return dict(zip(names, np.hstack([inputs, states]).T, strict=True))


def learnt_terms(pilot, fitted, runs, units, seed):
    hybrid = learn(pilot, fitted, runs, TERMS, units=units, seed=seed)
    return lambda run: pilot.predict(run, hybrid)


def residual_networks(pilot, fitted, runs, settings, seed):
    units, process_noise_K = settings
    tables = [filtered(pilot, fitted, run, process_noise_K) for run in runs]
    recipe = pccopt.Recipe(inference_units=8, residual_units=units, epochs=200, batch=50)
    hybrid = pccopt.train(fitted, tables, recipe, seed=seed)
    return lambda run: pilot.predict(run, hybrid)


def black_box(pilot, fitted, runs, settings, seed):
    def arrays(run):
        table = pilot.runs[run]
        return columns(table, fitted.disturbance_names), columns(table, pilot.thermometers)

    box = BlackBox([arrays(run) for run in runs], settings, seed)
    return lambda run: box.predict(*arrays(run))


# Each model's training, and the settings that cross-validation chooses from.
LEARNERS = {
    "physics with learnt terms": (learnt_terms, TERM_UNITS),
    "residual networks": (
        residual_networks,
        list(itertools.product(RESIDUAL_UNITS, PROCESS_NOISE_K)),
    ),
    "black box": (black_box, CANDIDATES),
}


def error_on(pilot, run, train, *arguments):
    """A model that cannot be trained or simulated has an infinite error."""
    try:
        return rms_error(pilot, run, train(pilot, *arguments)(run))
    except pccopt.SolveError as error:
        print(f"  {train.__name__} failed: {error}")
        return np.inf


def tuned(pilot, fitted, runs, train, candidates):
    """The settings that predict each of the training runs best from the others."""

    def score(settings):
        errors = [
            error_on(pilot, run, train, fitted, [r for r in runs if r != run], settings, 0)
            for run in runs
        ]
        return np.mean(np.square(errors))

    return min(candidates, key=score) if len(candidates) > 1 else candidates[0]


def leave_out(pilot, run, seeds, tune):
    """Each model's errors on one run, with an entry for each seed, when trained on the others."""
    others = [each for each in pilot.runs if each != run]
    fitted = fit_constants(pilot, others)
    first_row = columns(pilot.runs[run], pilot.thermometers)[0]
    errors = {
        "holding the first readings": [rms_error(pilot, run, first_row)],
        "physics as shipped": [rms_error(pilot, run, pilot.predict(run, pilot.system))],
        "physics with fitted constants": [rms_error(pilot, run, pilot.predict(run, fitted))],
    }
    for name, (train, candidates) in LEARNERS.items():
        settings = tuned(pilot, fitted, others, train, candidates if tune else candidates[:1])
        errors[name] = [
            error_on(pilot, run, train, fitted, others, settings, seed) for seed in range(seeds)
        ]
        print(f"without {run}: {name}, with {settings}: {np.round(errors[name], 2)}", flush=True)
    return errors


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="a file laid out as imperial_pilot.csv, with 3 runs or more")
    parser.add_argument("--seeds", type=int, default=3, help="of each network (default: 3)")
    parser.add_argument("--no-tuning", action="store_true", help="take the first settings")
    parser.add_argument("--leave-out", nargs="+", metavar="RUN", help="default: each in turn")
    options = parser.parse_args(arguments)
    try:
        pilot = pccopt.examples.ImperialPilot(options.path, elements=1)
    except pccopt.InputError as error:
        parser.error(str(error))
    runs = options.leave_out or list(pilot.runs)
    if len(pilot.runs) < 3 or not set(runs) <= set(pilot.runs) or options.seeds < 1:
        parser.error(f"it needs a seed and three runs; the file has {', '.join(pilot.runs)}")

    found = {run: leave_out(pilot, run, options.seeds, not options.no_tuning) for run in runs}
    print(f"\n{'RMS error in K; median of the seeds':<36}", *(f"{r:>10}" for r in [*runs, "mean"]))
    for name in found[runs[0]]:
        medians = [np.median(found[run][name]) for run in runs]
        print(f"{name:<36}", *(f"{each:10.2f}" for each in [*medians, np.mean(medians)]))
    return found


if __name__ == "__main__":
    warnings.simplefilter("once")
    main()
