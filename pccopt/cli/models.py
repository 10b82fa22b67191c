"""The commands that make, train, fit and test models."""

import dataclasses
from pathlib import Path

import numpy as np

import pccopt
from pccopt.cli import options
from pccopt.cli.common import Arguments, Output, aligned
from pccopt.cli.common import names as names_of
from pccopt.cli.logs import table_file
from pccopt.estimation.learning import TRAINING
from pccopt.estimation.log_file import read_columns
from pccopt.estimation.records import Data
from pccopt.files import PathLike
from pccopt.hybrid.bundle import BUNDLE, TERMS_FIGURE
from pccopt.ship.hybrid_model import load_model
from pccopt.ship.modelling.dataset import check_destination
from pccopt.tables.table import Table
from pccopt.tables.units import split_heading
from pccopt.transactions import check_folder


def _generate(
    arguments: Arguments, scenario: pccopt.Scenario, excitation: str
) -> tuple[pccopt.Dataset, str]:
    excitation = arguments.excitation or excitation
    loads = arguments.loads or ("mixed" if excitation == "paper" else "all")
    usual = scenario.capture_plant.learning.samples
    samples = usual if arguments.samples is None else arguments.samples
    made = pccopt.generate_data(
        scenario, samples, excitation=excitation, loads=loads, seed=arguments.seed
    )
    return made, f"simulated: {excitation} excitation, {loads} loads, seed {arguments.seed}"


def _sensed(made: pccopt.Dataset, scenario: pccopt.Scenario, seed: int) -> pccopt.Dataset:
    sensors, plant = pccopt.Sensors(), pccopt.Simulator(scenario)
    readings = sensors.read(plant, made.states, np.random.default_rng([seed, 1]))
    names = tuple(name for name, _ in sensors.noises(plant))
    return dataclasses.replace(made, state_names=names, states=readings)


def data(arguments: Arguments) -> Output:
    scenario = pccopt.Scenario.load(arguments.scenario)
    check_destination(arguments.out, arguments.overwrite)
    made, origin = _generate(arguments, scenario, "rich")
    if arguments.sensors:
        made = _sensed(made, scenario, arguments.seed)
    made.save(arguments.out, overwrite=arguments.overwrite)
    result = {"samples": len(made.starts()), "origin": origin, "out": str(arguments.out)}
    return result, aligned(list(result.items()))


def train(arguments: Arguments) -> Output:
    scenario = pccopt.Scenario.load(arguments.scenario)
    arguments.data = arguments.data and table_file(arguments.data, arguments)
    if arguments.unknown or not scenario.capture_plant.learning.corrects_states:
        return _learn_terms(arguments, scenario)
    if arguments.data is not None and not _holds_states(arguments.data, scenario):
        return _learn_terms(arguments, scenario)
    return _train_correction(arguments, scenario)


def _holds_states(path: PathLike, scenario: pccopt.Scenario) -> bool:
    """Whether the file has most states. One that lacks a few is then rejected by name."""
    if Path(path).suffix == ".npz":
        columns = set(pccopt.Dataset.load(path).state_names)
    else:
        columns = {split_heading(name)[0] for name in Table(path).names}
    states = pccopt.Simulator(scenario).state_names
    return 2 * len(columns.intersection(states)) > len(states)


def _reject(arguments: Arguments, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if (given := getattr(arguments, name)) is not None and given is not False:
            raise pccopt.InputError(f"--{name.replace('_', '-')} {reason}")


def _term(text: str) -> tuple[str, list[str]]:
    name, _, arguments = text.partition("=")
    return name.strip(), names_of(arguments) if arguments.strip() else []


def _learn_terms(arguments: Arguments, scenario: pccopt.Scenario) -> Output:
    _reject(
        arguments,
        ("recipe", "epochs", "rollout_updates"),
        "is for the paper's two networks, which need every state of the paper's plant",
    )
    chosen = {"held_out": arguments.held_out}
    if arguments.units is not None:
        if len(arguments.units) != 1:
            raise pccopt.InputError("--units takes one number for unknown terms, such as 6")
        chosen["units"] = arguments.units[0]
    unknown = dict(map(_term, arguments.unknown or []))
    if len(unknown) < len(arguments.unknown or []):
        raise pccopt.InputError("--unknown names a term twice")
    given, origin = arguments.data, ""
    check_folder(arguments.out, TRAINING, arguments.overwrite, arguments.resume)
    if given is None:
        made, origin = _generate(arguments, scenario, "rich")
        given = _sensed(made, scenario, arguments.seed)
    with options.resumable(arguments.out, TRAINING, arguments) as folder:
        model = pccopt.learn_terms(
            scenario, given, unknown or None, seed=arguments.seed, origin=origin,
            out=folder, resume=arguments.resume, progress=not arguments.json,
            **{k: v for k, v in chosen.items() if v is not None},
        )  # fmt: skip
        card = model.card
        if any(term.arguments for term in card.terms):
            model.plot_terms(folder / TERMS_FIGURE)
    result = {f"held_out_mse_{rival}": error for rival, error in card.errors.items()}
    result |= {"findings": card.findings, "out": str(arguments.out)}
    return result, [*model.report().splitlines(), "", f"Wrote {arguments.out}"]


def _train_correction(arguments: Arguments, scenario: pccopt.Scenario) -> Output:
    _reject(
        arguments,
        ("resume", "held_out"),
        "applies only when unknown terms are learnt from a sensor log",
    )
    check_folder(arguments.out, BUNDLE, arguments.overwrite)
    changes = {"epochs": arguments.epochs, "rollout_updates": arguments.rollout_updates}
    if arguments.units is not None:
        if len(arguments.units) != 2:
            raise pccopt.InputError("--units takes two numbers, such as 150,600")
        changes |= {"inference_units": arguments.units[0], "residual_units": arguments.units[1]}
    recipe = pccopt.Recipe.paper() if arguments.recipe == "paper" else pccopt.Recipe()
    recipe = recipe.replace(**{key: value for key, value in changes.items() if value is not None})
    if arguments.data is None:
        given, origin = _generate(
            arguments, scenario, "paper" if arguments.recipe == "paper" else "rich"
        )
    else:
        given, origin = pccopt.Dataset.load(arguments.data), Path(arguments.data).name
    model = pccopt.train(
        scenario, given, recipe, seed=arguments.seed, origin=origin, progress=not arguments.json
    )
    model.save(arguments.out, overwrite=arguments.overwrite)
    result = {**model.card.errors, "out": str(arguments.out)}
    return result, aligned(list(result.items()))


def evaluate(arguments: Arguments) -> Output:
    scenario = pccopt.Scenario.load(arguments.scenario)
    # A run may take the exact model by default, whose errors would say nothing.
    usual = "hybrid" if scenario.bundle or scenario.capture_plant.learning.bundle else "exact"
    model = load_model(arguments.model or usual, scenario)
    errors = pccopt.evaluate(scenario, model, steps=arguments.steps, seed=arguments.seed)
    return errors, aligned(list(errors.items()))


def fit(arguments: Arguments) -> Output:
    model = options.model(arguments, pccopt.Scenario.load(arguments.scenario))
    if elements := model.flowsheet.learning.fine_elements:  # a controller's grid would bias the fit
        model = model.with_elements(elements)
    logged: Data = arguments.file
    if arguments.file.suffix != ".npz":
        logged = read_columns(table_file(arguments.file, arguments), model, spare=True)
    found = pccopt.fit_parameters(
        model, logged, arguments.parameters, skip_hours=arguments.skip_hours
    )
    rows = [(key, value, *found.intervals[key]) for key, value in found.values.items()]
    return dataclasses.asdict(found), aligned(
        [("parameter", "value", "95 % interval from", "to"), *rows]
    )
