"""PyTorch: fitting one perceptron, fine-tuning on rollouts, and export to ONNX."""

import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from pccopt.arguments import as_integer, as_numbers, require_type
from pccopt.arrays import Array, Indices
from pccopt.errors import InputError, SolveError
from pccopt.files import writing
from pccopt.hybrid.recipe import Training
from pccopt.hybrid.tensors import Layer
from pccopt.hybrid.terms import perceptron_to_onnx

_ROLLOUT_BATCH = 64


def _checked_samples(inputs: Any, targets: Any, split: Any) -> tuple[Array, Array]:
    arrays = {"inputs": as_numbers(inputs, "inputs"), "targets": as_numbers(targets, "targets")}
    for name, values in arrays.items():
        if values.ndim != 2:
            raise InputError(f"{name} must be a 2-D array with a row for each sample")
    if len(arrays["inputs"]) != len(arrays["targets"]):
        raise InputError("inputs and targets must have the same number of rows")
    for name, values in arrays.items():
        try:
            parts = [values[split[0]], values[split[1]]]
        except (IndexError, KeyError, TypeError):
            parts = []
        if not parts or any(part.ndim != 2 or not part.size for part in parts):
            raise InputError("split must hold the row numbers for training and for validation")
        if not all(np.isfinite(part).all() for part in parts):
            raise InputError(f"{name} must be finite")
    return arrays["inputs"], arrays["targets"]


def fit_network(
    inputs: Array,
    targets: Array,
    split: tuple[Indices, ...],
    units: int,
    recipe: Training,
    *,
    seed: int,
    progress: str | None = None,
) -> tuple[Any, list[tuple[float, float]]]:
    """Fit a network with one hidden tanh layer to scaled data, as `train` does. It needs PyTorch.

    Args:
        inputs: The network's inputs, with shape (samples, inputs), scaled to be of order 1.
        targets: The values to predict, with shape (samples, outputs), scaled likewise.
        split: The row numbers for training and for validation, as `Dataset.split` returns them.
        units: The number of units in the hidden layer.
        recipe: A `Recipe`, which holds the optimiser's settings.
        seed: The seed of the initial weights and the order of the batches.
        progress: The label of a progress bar, or None for no bar.

    Returns:
        The PyTorch module from the epoch with the lowest validation loss, and a list with the pair
        (training loss, validation loss) of each epoch.

    Raises:
        InputError: An array has the wrong shape or is not finite, or another argument is invalid.
        SolveError: The training diverged.
    """
    inputs, targets = _checked_samples(inputs, targets, split)
    require_type(recipe, Training, "recipe", "a Recipe")
    units, seed = as_integer(units, "units"), as_integer(seed, "seed", at_least=0)
    x, y = (torch.tensor(values[split[0]], dtype=torch.float32) for values in (inputs, targets))
    held_out = [torch.tensor(values[split[1]], dtype=torch.float32) for values in (inputs, targets)]
    # The few samples just after a jump have huge residuals, which would dominate a squared loss.
    measure = torch.nn.HuberLoss(delta=0.03) if recipe.loss == "huber" else torch.nn.MSELoss()
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        network = torch.nn.Sequential(
            torch.nn.Linear(x.shape[1], units), torch.nn.Tanh(), torch.nn.Linear(units, y.shape[1])
        )
        optimiser = torch.optim.Adam(network.parameters(), recipe.peak_rate(units), fused=True)
        history: list[tuple[float, float]] = []
        best, kept = np.inf, None
        for epoch in tqdm(
            range(recipe.epochs), desc=progress, unit="epoch", disable=progress is None
        ):
            if recipe.schedule == "cosine":
                _set_rate(optimiser, recipe.peak_rate(units), epoch / recipe.epochs)
            order = torch.randperm(len(x))
            total = 0.0
            for given, wanted in zip(
                x[order].split(recipe.batch), y[order].split(recipe.batch), strict=True
            ):
                optimiser.zero_grad()
                loss = measure(network(given), wanted)
                loss.backward()
                optimiser.step()
                total += loss.item() * len(given)
            with torch.no_grad():
                validation = measure(network(held_out[0]), held_out[1]).item()
            history.append((total / len(x), validation))
            if validation < best:
                best, kept = validation, copy.deepcopy(network)
    if kept is None:
        raise SolveError("training diverged; lower the learning rate")
    return kept.double(), history


def _set_rate(optimiser: Any, peak: float, done: float) -> None:
    optimiser.param_groups[0]["lr"] = peak * 0.5 * (1 + np.cos(np.pi * done))


def fit_rollouts(
    network: Any,
    loss: Callable[[Indices], Any],
    starts: tuple[Indices, Indices],
    recipe: Training,
    *,
    seed: int,
    progress: str | None = None,
) -> None:
    """Fine-tune on `loss` over rollouts from the training starts, and keep what validates best."""
    if not (recipe.rollout_updates and len(starts[0]) and len(starts[1])):
        return
    random = np.random.default_rng(seed)
    held_out = random.choice(starts[1], 4 * _ROLLOUT_BATCH)
    optimiser = torch.optim.Adam(network.parameters())
    best, kept = np.inf, copy.deepcopy(network.state_dict())
    updates, peak = recipe.rollout_updates, recipe.peak_rate(network[0].out_features) / 30
    for update in tqdm(range(updates + 1), desc=progress, disable=progress is None):
        if update % 50 == 0 or update == updates:
            with torch.no_grad():
                validation = loss(held_out).item()
            if validation < best:
                best, kept = validation, copy.deepcopy(network.state_dict())
        _set_rate(optimiser, peak * min(1, (update + 1) / 20), update / updates)
        optimiser.zero_grad()
        loss(random.choice(starts[0], _ROLLOUT_BATCH)).backward()
        if torch.isfinite(torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)):
            optimiser.step()
    network.load_state_dict(kept)


def export(network: Any, path: Path) -> None:
    """Write a module from `fit_network` as an ONNX file."""
    layers = [Layer(*(p.numpy(force=True).T for p in each.parameters())) for each in network[::2]]
    with writing(path):
        path.write_bytes(perceptron_to_onnx(layers))
