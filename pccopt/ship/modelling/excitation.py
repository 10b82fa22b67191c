"""Input and load sequences that excite the plant, and the data that they produce."""

from collections.abc import Iterator

import numpy as np

from pccopt.arguments import as_integer
from pccopt.arrays import Array
from pccopt.settings import check_choice
from pccopt.ship.choices import LOAD_MIXES
from pccopt.ship.modelling.dataset import Dataset
from pccopt.ship.models import PhysicalModel, Simulator
from pccopt.ship.scenario import Scenario, require_scenario

MAX_SAMPLES = 2_000_000
_EPISODE_SAMPLES = {"paper": 2000, "rich": 500}


def _ranges(mix: str, random: np.random.Generator) -> Iterator[tuple[float, float]]:
    """Load ranges in a random order that keeps to their shares even in a small data set."""
    ranges, shares = zip(*LOAD_MIXES[mix].items(), strict=True)
    deficit = random.random(len(shares))
    while True:
        deficit += shares
        chosen = int(deficit.argmax())
        deficit[chosen] -= 1
        yield ranges[chosen]


def _paper_episode(
    length: int,
    bounds: Array,
    ranges: Iterator[tuple[float, float]],
    random: np.random.Generator,
    time_factor: float,
) -> Array:
    """Uniform random steps of the inputs, and slower Gaussian steps of the load."""
    hold, load_hold = max(1, round(200 * time_factor)), max(1, round(1000 * time_factor))
    shape = (-(-length // hold), len(bounds.T))
    inputs = random.uniform(bounds[0], bounds[1], size=shape).repeat(hold, axis=0)
    loads = []
    for _ in range(0, length, load_hold):
        low, high = next(ranges)
        # The paper's deviation of 0.065 on a range of 0.3, in proportion for the other ranges.
        loads += [
            np.clip(random.normal((low + high) / 2, 0.065 * (high - low) / 0.3), low, high)
        ] * load_hold
    return np.column_stack([inputs[:length], loads[:length]])


def _rich_episode(
    length: int,
    bounds: Array,
    ranges: Iterator[tuple[float, float]],
    random: np.random.Generator,
    time_factor: float,
) -> Array:
    """Random steps of log-uniform duration, often to the bounds, as in economic MPC."""
    load = len(bounds.T)
    conditions = np.empty((length, load + 1))
    for column in range(load + 1):
        at = 0
        while at < length:
            hold = int(np.exp(random.uniform(0, np.log(max(300 * time_factor, 2)))))
            low, high = bounds[:, column] if column < load else next(ranges)
            margin = (0.2 if column < load else 0.03) * (high - low)
            level = random.uniform(low - margin, high + margin)
            span = conditions[at : at + hold, column]
            jitter = 0.02 * (high - low) * (column == load and random.random() < 0.3)
            span[:] = np.clip(level + jitter * random.normal(size=len(span)), low, high)
            at += hold
    return conditions


def generate_data(
    scenario: Scenario,
    samples: int,
    *,
    excitation: str = "paper",
    loads: str = "mixed",
    seed: int = 0,
    episode_samples: int | None = None,
    integrator: str = "kernel",
) -> Dataset:
    """Generate training data by simulating the true plant under random inputs and loads.

    Each episode starts at the steady state for its first inputs and disturbances. On `vessel`, each
    episode has its own seawater temperature.

    Args:
        scenario: The plant, and the bounds of its inputs.
        samples: The number of state transitions to record.
        excitation: The input signal. `"paper"` has uniform random steps of one length. `"rich"` has
            steps of varied length that often reach the bounds, as under economic MPC.
        loads: The range of engine loads: `"slow-steaming"`, `"manoeuvring"`, `"low-load"`,
            `"mixed"` (these three together) or `"all"`.
        seed: The seed of the random inputs and loads.
        episode_samples: The length of an episode, in samples. The default depends on `excitation`.
        integrator: `"kernel"` simulates the episodes in parallel with the compiled fixed-step
            integrator. Each sample then has 4 elements of 2 Radau points, or on `vessel` 24
            elements of one point. `"idas"` is the slower reference integrator.

    Returns:
        The data set, with every state and no noise.

    Raises:
        InputError: An argument has the wrong type, or is out of range.
        SolveError: The plant could not be simulated.
    """
    require_scenario(scenario)
    check_choice(excitation, _EPISODE_SAMPLES, "excitation")
    check_choice(loads, LOAD_MIXES, "loads")
    check_choice(integrator, ("kernel", "idas"), "integrator")
    samples = as_integer(samples, "samples", at_most=MAX_SAMPLES)
    seed = as_integer(seed, "seed", at_least=0)
    if episode_samples is not None:
        episode_samples = as_integer(episode_samples, "episode_samples", at_least=0)
    random = np.random.default_rng(seed)
    learning = scenario.capture_plant.learning
    # Holds and episodes are given in samples, and are scaled to last as long on other samples.
    time_factor = (learning.excitation_sample_s or scenario.sample_s) / scenario.sample_s
    length = min(
        samples, episode_samples or max(10, round(_EPISODE_SAMPLES[excitation] * time_factor))
    )
    count = -(-samples // length)
    episode = _paper_episode if excitation == "paper" else _rich_episode
    bounds, ranges = scenario.limits.input_bounds(), _ranges(loads, random)
    conditions = np.array(
        [episode(length, bounds, ranges, random, time_factor) for _ in range(count)]
    )
    for low, high in learning.episode_ranges:
        drawn = random.uniform(low, high, size=(count, 1, 1)).repeat(length, axis=1)
        conditions = np.concatenate([conditions, drawn], axis=2)

    elements, points = learning.data_grid
    model = PhysicalModel.exact(scenario, elements=elements, points=points)
    starts = np.array([model.steady_state(row) for row in conditions[:, 0]])
    if integrator == "kernel":
        ends = model.rollout(starts, conditions)
    else:
        ends = np.array(list(map(Simulator(scenario).rollout, starts, conditions)))

    # An episode's last row only closes its last transition.
    rows = samples + count
    states = np.concatenate([starts[:, None], ends], axis=1).reshape(-1, starts.shape[1])[:rows]
    conditions = np.concatenate([conditions, conditions[:, -1:]], axis=1)
    conditions = conditions.reshape(-1, conditions.shape[-1])[:rows]
    states[:, model.equations.dae.differential :] = model.algebraic_states(states, conditions)
    episodes = np.arange(count).repeat(length + 1)[:rows]
    return Dataset(model.state_names, states, conditions, episodes, scenario.sample_s)
