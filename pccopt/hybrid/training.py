"""Training the two networks of a hybrid model. It needs the `train` extra."""

from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch

from pccopt.arrays import Array, Indices
from pccopt.errors import SolveError
from pccopt.hybrid.bundle import NETWORK_FILES, VERIFIED, Card, network_files, verified_checksums
from pccopt.hybrid.correction import Scaling, standard_deviation
from pccopt.hybrid.learning import export, fit_network, fit_rollouts
from pccopt.hybrid.recipe import Training
from pccopt.integrate.radau import Radau
from pccopt.system.model import DiscreteModel


class Transitions(Protocol):
    """Row k holds a state, and the conditions that then last for one sample."""

    @property
    def conditions(self) -> Array: ...

    def columns(self, names: tuple[str, ...]) -> Array: ...

    def starts(self, steps: int = 1) -> Indices: ...


class _PhysicsStep(torch.autograd.Function):
    """The kernel's step, with reverse-mode derivatives from its adjoint."""

    @staticmethod
    def forward(context: Any, states: Any, radau: Radau, rows: Array) -> Any:
        stages = radau.advance(states.detach().numpy(), rows[:, None], 1e-6)
        context.kept = (radau, stages, rows[:, None])
        return torch.tensor(stages[:, 0, -1])

    @staticmethod
    def backward(context: Any, costates: Any) -> Any:
        radau, stages, rows = context.kept
        added = np.zeros_like(stages[:, :, 0])
        gradients, _ = radau.adjoint_sensitivities(
            radau.linearise(stages, rows), costates.numpy(), added
        )
        return torch.tensor(gradients), None, None


class _NothingToInfer(torch.nn.Module):
    def forward(self, inputs: Any) -> Any:
        return inputs[:, :0]


class TorchCorrection:
    """The correction as it is trained: two modules and their scaling."""

    def __init__(self, inference: Any, residual: Any, scaling: Scaling) -> None:
        self.inference, self.residual = inference, residual
        self.mean, self.reciprocal, self._offset, self._factor = (
            torch.tensor(np.array(values))
            for values in (
                scaling.mean, scaling.reciprocal(), scaling.residual_mean, scaling.residual_scale
            )
        )  # fmt: skip

    def __call__(self, states: Any, conditions: Any) -> Any:
        """What to add to the physics' next state, inside the training range."""
        count, size = len(self._factor), states.shape[1]
        scaled = (torch.cat([states, conditions], dim=1) - self.mean) * self.reciprocal
        x, given = scaled[:, :count], scaled[:, size:]
        z = self.inference(torch.cat([x, given], dim=1)) * (self.reciprocal[count:size] > 0)
        change = self._offset + self._factor * self.residual(torch.cat([x, z, given], dim=1))
        return torch.nn.functional.pad(change, (0, size - count))


def _scaling(values: Array, residuals: Array, typical: Array, fading: dict[str, Any]) -> Scaling:
    scale = standard_deviation(
        values, np.concatenate([typical, np.ones(values.shape[1] - len(typical))])
    )
    moving = scale[: residuals.shape[1]] > 0
    return Scaling(
        mean=values.mean(axis=0).tolist(),
        scale=scale.tolist(),
        residual_mean=(residuals.mean(axis=0) * moving).tolist(),
        residual_scale=(residuals.std(axis=0) * moving).tolist(),
        **fading,
    )


def _residuals(physics: DiscreteModel, states: Array, data: Transitions) -> Array:
    """For each row that starts a transition, what the physics misses of the next row."""
    starts, count = data.starts(), physics.equations.dae.differential
    rows = physics.dae_parameters(data.conditions[starts, None])
    residuals = np.zeros((len(states), count))
    residuals[starts] = (states[starts + 1] - physics.batch_rollout(states[starts], rows)[:, 0])[
        :, :count
    ]
    if not np.isfinite(residuals).all():
        row = np.argwhere(~np.isfinite(residuals))[0, 0]
        raise SolveError(
            f"the first-principles model has no solution from data row {row + 1}; check the units "
            "of the data"
        )
    return residuals


def whole_windows(data: Transitions, part: Indices, steps: int) -> Indices:
    """The starts of rollouts that stay within one part of the split."""
    starts = data.starts(steps)
    return starts[np.isin(starts[:, None] + np.arange(steps), part).all(axis=1)]


def train_networks(
    physics: DiscreteModel,
    data: Transitions,
    split: tuple[Indices, ...],
    recipe: Training,
    folder: Path,
    *,
    fading: dict[str, Any],
    seed: int,
    origin: str,
    progress: bool,
) -> Card:
    """Learn what the physics misses of the data. The networks are written into the folder."""
    count, size = physics.equations.dae.differential, len(physics.state_names)
    states = data.columns(physics.state_names)
    values, residuals = np.hstack([states, data.conditions]), _residuals(physics, states, data)
    scaling = _scaling(values[split[0]], residuals[split[0]], physics.state_scale, fading)
    scaled = (values - scaling.mean) * scaling.reciprocal()
    factor = np.array(scaling.residual_scale)
    labels = (residuals - scaling.residual_mean) / np.where(factor > 0, factor, np.inf)

    def title(text: str) -> str | None:
        return text if progress else None

    direct, algebraic = np.delete(scaled, np.s_[count:size], axis=1), scaled[:, count:size].copy()
    inference: Any = _NothingToInfer()
    inference_history: list[tuple[float, float]] = []
    if size > count:
        inference, inference_history = fit_network(
            direct, algebraic, split, recipe.inference_units, recipe,
            seed=seed, progress=title("algebraic states"),
        )  # fmt: skip
    residual, residual_history = fit_network(
        scaled, labels, split, recipe.residual_units, recipe,
        seed=seed, progress=title("residuals"),
    )  # fmt: skip
    correction = TorchCorrection(inference.requires_grad_(False), residual, scaling)

    def rollout_loss(starts: Indices, steps: int = recipe.rollout_steps) -> Any:
        state, errors = torch.tensor(states[starts]), []
        for step in range(steps):
            conditions = data.conditions[starts + step]
            moved = _PhysicsStep.apply(state, physics.radau, physics.dae_parameters(conditions))
            state = moved + correction(state, torch.tensor(conditions))
            error = (state - torch.tensor(states[starts + step + 1])) * correction.reciprocal[:size]
            errors.append(error[:, :count].square().mean())
        return torch.stack(errors).mean()

    windows = [whole_windows(data, part, recipe.rollout_steps) for part in split]
    fit_rollouts(
        residual,
        rollout_loss,
        (windows[0], windows[1]),
        recipe,
        seed=seed,
        progress=title("rollouts"),
    )
    with torch.no_grad():
        inferred = inference(torch.tensor(direct[split[2]])).numpy()
        errors = {"test_one_step_mse_x": rollout_loss(split[2], 1).item()}
    if size > count:
        errors["test_mse_z"] = float(((inferred - algebraic[split[2]]) ** 2).mean())
    networks, files = (
        dict(zip(NETWORK_FILES, (inference, residual), strict=True)),
        network_files(physics),
    )
    for name in files:
        export(networks[name], folder / name)
    checksums = verified_checksums({name: (folder / name).read_bytes() for name in files})
    return Card(
        sample_s=physics.sample,
        elements=physics.elements,
        points=physics.points,
        scaling=scaling,
        training_minimum=values[split[0]].min(axis=0).tolist(),
        training_maximum=values[split[0]].max(axis=0).tolist(),
        training={
            "seed": seed,
            "data": origin,
            "samples": len(data.starts()),
            "recipe": recipe.model_dump(),
            "inference_losses": _rounded(inference_history),
            "residual_losses": _rounded(residual_history),
            VERIFIED: checksums,
        },
        errors=errors,
        sha256=checksums,
    )


def _rounded(history: list[tuple[float, float]]) -> list[list[float]]:
    return [
        [float(f"{loss:.4g}") for loss in epoch] for epoch in history if np.isfinite(epoch).all()
    ]
