"""The rounds in which terms are trained, and the checkpoint between them."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.estimation.noise import robust_rms
from pccopt.estimation.sensor_log import Span, rows_of
from pccopt.estimation.state_trajectory import Trajectory
from pccopt.files import check_format, replacing

CHECKPOINT_FORMAT = 1
# The attribute of the trajectory that each of these keys of a checkpoint holds.
_STORED = {"weights": "weights", "states": "states", "centres": "prior_means", "damping": "damping"}
# The standard deviations of the weights' priors. That of the output layer is then re-estimated.
_OFFSET_STD = 3.0
_HIDDEN_STD = 2.0
_OUTPUT_STD = 0.3
# New weights begin with heavy damping, as the errors are far from linear in them.
_FIRST_DAMPING = 1e3


class TrainingRounds:
    """Fit one constant for each term, and then train the networks from there.

    Attributes:
        memory: All that later rounds need besides the trajectory, by its key in a checkpoint.
    """

    def __init__(self, trajectory: Trajectory, fitted: list[Span], refit: bool, seed: int) -> None:
        self._trajectory, self._fitted, self._seed = trajectory, fitted, seed
        trainable = self._trainable = trajectory.trainable
        constants, networks, *_ = trajectory.defaults.schedule
        self._networks = [i for i, form in enumerate(trainable.forms) if form.arguments]
        self.rounds = [*constants, *networks * bool(self._networks)]
        self._constant_rounds, self._before_refit = len(constants), len(self.rounds)
        self.rounds += networks[-1:] * 2 * refit
        prior_std = np.full(trainable.size, _HIDDEN_STD)
        for term, form in enumerate(trainable.forms):
            prior_std[trainable.output_layer(term)] = _OUTPUT_STD
            prior_std[trainable.offsets[term]] = _OFFSET_STD * (1 if form.positive else 10)
        self.memory: dict[str, Any] = {"done": 0, "length": networks[0].length}
        self.memory["spreads"] = prior_std

    def spans(self) -> list[Span]:
        """Those that are fitted now. A refit includes the data that were held out."""
        is_refit = len(self.rounds) > self._before_refit <= self.memory["done"]
        return self._trajectory.log.split(0)[0] if is_refit else self._fitted

    def advance(self, tick: Callable[[], object]) -> None:
        """Run the next round."""
        trajectory, trainable, memory = self._trajectory, self._trainable, self.memory
        done = int(memory["done"])
        if done == self._constant_rounds and self._networks:
            self._begin_networks()
        step, spans, length = self.rounds[done], self.spans(), int(memory["length"])
        if step.length > length and trajectory.diverges(spans, length, step.length):
            step = step._replace(length=length)
        free = trainable.offsets if done < self._constant_rounds else np.arange(trainable.size)
        if not step.hidden:
            free = np.setdiff1d(
                free, np.concatenate([*map(trainable.hidden_layer, self._networks)])
            )
        at, linearised, *_ = trajectory.fit(spans, step, free, memory["spreads"][free], tick)
        if not step.hidden:
            trajectory.damping = _FIRST_DAMPING
        covariance = np.zeros((trainable.size, trainable.size))
        covariance[np.ix_(free, free)] = linearised.covariance()
        memory |= {"done": done + 1, "length": step.length, "covariance": covariance}
        memory["noise"] = robust_rms(at.simulation.errors)
        memory["unsolved"] = at.objective.segments.unsolved(at.simulation)
        if done < self._constant_rounds:
            memory["fit"] = trajectory.weights.copy()
        else:
            self._update_priors(covariance)
        if done < self._before_refit:
            memory["hybrid"] = trajectory.weights.copy()

    def _begin_networks(self) -> None:
        """Standardise the arguments, and draw the hidden layers. The outputs stay constant."""
        trajectory, trainable, model = self._trajectory, self._trainable, self._trainable.model
        if trajectory.defaults.steady_start:  # the steady states move with the fitted constants
            values = {}
            for form, at in zip(trainable.forms, trainable.offsets, strict=True):
                value = form.applied(form.physics, trajectory.weights[at])
                values[form.name] = float(np.clip(value, *model.parameter_range(form.name)[:2]))
            trajectory.start_episodes(model.with_parameters(**values))
        trajectory.follow_readings()
        scaling: list[tuple[float, float]] = []
        for met in trajectory.arguments(rows_of(self._fitted)):
            mean, std = np.nanmean(met, axis=0), np.nanstd(met, axis=0)
            if_constant = np.where(mean == 0, 1, 0.05 * np.abs(mean))
            scaling += zip(mean, np.where(std > 1e-6 * if_constant, std, if_constant), strict=True)
        self.memory["scaling"] = np.array(scaling)
        trainable.scale_arguments(self.memory["scaling"])
        random = np.random.default_rng(self._seed)
        for term in self._networks:
            hidden, fan_in = trainable.hidden_layer(term), len(trainable.forms[term].arguments)
            trajectory.weights[hidden] = random.uniform(-1, 1, len(hidden)) / np.sqrt(fan_in)
        trajectory.damping = _FIRST_DAMPING

    def _update_priors(self, covariance: Array) -> None:
        """MacKay's evidence rule, which shrinks a network that the data do not call for."""
        prior_std = self.memory["spreads"]
        for layer in map(self._trainable.output_layer, self._networks):
            before = prior_std[layer[0]]
            effective = max((1 - covariance[layer, layer] / before**2).sum(), 1e-3)
            wanted = np.sqrt((self._trajectory.weights[layer] ** 2).sum() / effective)
            prior_std[layer] = np.clip(wanted, before / 4, 4 * before)

    def save(self, path: Path, identity: str) -> None:
        own = {key: getattr(self._trajectory, name) for key, name in _STORED.items()}
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, format=CHECKPOINT_FORMAT, identity=identity, **own, **self.memory)

    def restore(self, path: Path, identity: str) -> None:
        try:
            with np.load(path, allow_pickle=False) as stored:
                memory = dict(stored)
            check_format(int(memory.pop("format")), CHECKPOINT_FORMAT, path)
            if str(memory.pop("identity")) != identity:
                raise InputError(f"{path} belongs to a training with other data, terms or settings")
            for key, name in _STORED.items():
                setattr(self._trajectory, name, memory.pop(key))
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is not a training checkpoint, or it is damaged") from None
        self.memory = memory
        if "scaling" in memory:
            self._trainable.scale_arguments(memory["scaling"])
