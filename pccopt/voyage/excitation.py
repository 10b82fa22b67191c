"""Input and load sequences that excite the plant, and the data that they produce."""

from collections.abc import Iterator

import numpy as np

from pccopt.errors import InputError, suggest
from pccopt.numerics.arrays import Array
from pccopt.voyage.dataset import Dataset
from pccopt.voyage.models import PhysicalModel, Simulator
from pccopt.voyage.scenario import Scenario

MAX_SAMPLES = 2_000_000
_SLOW, _MANOEUVRING, _LOW = (0.4, 0.7), (0.8, 1.0), (0.1, 0.3)
# Ranges of engine load, each with its share of the data.
LOAD_MIXES = {
    "mixed": {_SLOW: 0.6, _MANOEUVRING: 0.15, _LOW: 0.25},
    "slow-steaming": {_SLOW: 1.0},
    "manoeuvring": {_MANOEUVRING: 1.0},
    "low-load": {_LOW: 1.0},
    "all": {(0.0, 1.0): 0.9, (0.0, 0.0): 0.1},
}
_EPISODE_SAMPLES = {"paper": 2000, "rich": 500}


def _ranges(mix: str, random: np.random.Generator) -> Iterator[tuple[float, float]]:
    """Load ranges in a random order that keeps to their shares even in a small data set."""
    ranges, shares = zip(*LOAD_MIXES[mix].items(), strict=True)
    owed = random.random(len(shares))
    while True:
        owed += shares
        chosen = int(owed.argmax())
        owed[chosen] -= 1
        yield ranges[chosen]


def _paper_episode(
    length: int, bounds: Array, ranges: Iterator[tuple[float, float]], random: np.random.Generator
) -> Array:
    inputs = random.uniform(bounds[0], bounds[1], size=(-(-length // 200), 3)).repeat(200, axis=0)
    loads = []
    for _ in range(0, length, 1000):
        low, high = next(ranges)
        # The paper's deviation of 0.065 on a range of 0.3, in proportion for the other ranges.
        loads += [
            np.clip(random.normal((low + high) / 2, 0.065 * (high - low) / 0.3), low, high)
        ] * 1000
    return np.column_stack([inputs[:length], loads[:length]])


def _rich_episode(
    length: int, bounds: Array, ranges: Iterator[tuple[float, float]], random: np.random.Generator
) -> Array:
    """Holds of every length, and often on the bounds, where an economic controller lives."""
    conditions = np.empty((length, 4))
    for column in range(4):
        at = 0
        while at < length:
            hold = int(np.exp(random.uniform(0, np.log(300))))
            low, high = bounds[:, column] if column < 3 else next(ranges)
            margin = (0.2 if column < 3 else 0.03) * (high - low)
            level = random.uniform(low - margin, high + margin)
            span = conditions[at : at + hold, column]
            wander = 0.02 * (high - low) * (column == 3 and random.random() < 0.3)
            span[:] = np.clip(level + wander * random.normal(size=len(span)), low, high)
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
    """Simulate the exact plant in episodes, each from the steady state at its first conditions.

    `excitation` is `paper` or `rich`. The `kernel` integrator (4 elements of 2 Radau points) runs
    the episodes side by side; `idas` is the slower reference.
    """
    for name, choices in (
        (excitation, _EPISODE_SAMPLES),
        (loads, LOAD_MIXES),
        (integrator, ("kernel", "idas")),
    ):
        if name not in choices:
            raise InputError(f"no option {name!r}; {suggest(name, choices)}")
    if not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"samples must be from 1 to {MAX_SAMPLES}, not {samples}")
    random = np.random.default_rng(seed)
    length = min(samples, episode_samples or _EPISODE_SAMPLES[excitation])
    count = -(-samples // length)
    episode = _paper_episode if excitation == "paper" else _rich_episode
    bounds, ranges = scenario.limits.input_bounds(), _ranges(loads, random)
    conditions = np.array([episode(length, bounds, ranges, random) for _ in range(count)])

    model = PhysicalModel.exact(scenario, elements=4, points=2)
    starts = np.array([model.steady_state(row) for row in conditions[:, 0]])
    if integrator == "kernel":
        ends = model.rollout(starts, conditions)
    else:
        ends = np.array(list(map(Simulator(scenario).rollout, starts, conditions)))

    # An episode's last row only closes its last transition.
    rows = samples + count
    states = np.concatenate([starts[:, None], ends], axis=1).reshape(-1, starts.shape[1])[:rows]
    conditions = np.concatenate([conditions, conditions[:, -1:]], axis=1).reshape(-1, 4)[:rows]
    states[:, model.equations.dae.differential :] = model.algebraic_states(states, conditions)
    episodes = np.arange(count).repeat(length + 1)[:rows]
    return Dataset(model.state_names, states, conditions, episodes, scenario.sample_s)
