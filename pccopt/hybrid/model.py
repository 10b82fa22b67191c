"""A physical model with networks: learnt terms in its equations, or a correction after them."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_rows, require_type
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path
from pccopt.hybrid.bundle import Bundle, Card, fixed_point, read_card
from pccopt.hybrid.learnt import LearntTerms, TermsCard
from pccopt.hybrid.summary_text import describe_training
from pccopt.system.model import DiscreteModel
from pccopt.system.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Hybrid(DiscreteModel):
    card: Any

    def _attach(self, networks: Bundle | LearntTerms) -> None:
        self._networks, self.card = networks, networks.card
        if isinstance(networks, Bundle):
            self.correction = networks.correction
        else:
            self._adopt(networks.within(self))

    @property
    def learnt(self) -> LearntTerms:
        if not isinstance(self._networks, LearntTerms):
            raise InputError(
                "this model has no learnt terms; it comes from `train`, whose networks correct "
                "the state after each sample"
            )
        return self._networks

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Save the model as a model bundle: a folder with the ONNX networks and their card.json.

        Args:
            folder: The folder to write. Other files in it are left alone.
            overwrite: Whether to replace an earlier bundle. The old bundle is kept until the new
                one is complete.

        Raises:
            InputError: The folder is not empty and `overwrite` is false, or it cannot be written
                to.
            OSError: Writing failed. Any earlier bundle is unchanged.
        """
        self._networks.save(as_path(folder, "folder"), overwrite)

    def report(self) -> str:
        """Summarise the training of the learnt terms.

        Returns:
            Text with the range of each term, the open-loop errors on the held-out data, and any
            problems found.

        Raises:
            InputError: The model comes from `train`, so it has no learnt terms.
        """
        return describe_training(self.learnt.card)

    def term(self, name: str, arguments: Mapping[str, ArrayLike] | None = None) -> Array:
        """Evaluate a learnt term as the model's equations use it.

        Outside the range of the training data, the term fades to its first-principles value.

        Args:
            name: The name of the parameter that the term replaces.
            arguments: A mapping from each quantity that the term depends on to its value, or to an
                array of values, in the model's units. Leave it out for a constant term.

        Returns:
            The term in the parameter's unit, with one value for each set of arguments.

        Raises:
            InputError: The model has no such term, or an argument is missing or unknown.
        """
        require_type(name, str, "name", "the name of a learnt term")
        term = self.learnt[name]
        names = [each.name for each in term.form.arguments]
        given = {} if arguments is None else self.named(arguments, "arguments")
        values = list(np.moveaxis(as_rows(given, names, f"the term {name}'s arguments"), -1, 0))
        return np.asarray(
            term.form.value(self.constants([name])[0], values, term.output(values), np)
        )

    def plot_terms(self, path: PathLike | None = None) -> "Figure":
        """Plot each learnt term against each of its arguments, with a 95 % confidence band.

        In each panel, the other arguments are held at their medians.

        Args:
            path: A file in which to save the figure, or None to save nothing.

        Returns:
            The Matplotlib figure, with one row of panels for each term that is not a constant.

        Raises:
            InputError: The model has no learnt terms, every term is a constant, or the figure
                cannot be saved at `path`.
        """
        from pccopt.drawing import save  # Matplotlib is slow to import
        from pccopt.hybrid.figures import terms_figure

        figure = terms_figure(self.learnt.card.terms)
        if path is not None:
            save(figure, path)
        return figure

    def check_range(self, state: Array) -> bool:
        """Whether the networks apply at this state. Learnt terms always do, as they fade out."""
        return not isinstance(self._networks, Bundle) or self._networks.check_range(state)

    def is_outside_data(self, state: Array, conditions: Array) -> bool:
        if isinstance(self._networks, Bundle):
            return not self._networks.covers(state)
        return bool(self.equations.beyond_data(state, self.dae_parameters(conditions))[0].any())

    def steady_state(self, conditions: ArrayLike = (), *, near: Any = None) -> Array:
        """The steady state. Under a correction it is a fixed point near that of the physics."""
        state = super().steady_state(conditions, near=near)
        if self.correction is None:
            return state
        return fixed_point(self, state, self._one_row(conditions))

    def simulate(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """The state after each sample, by IDAS. It takes learnt terms, but no correction."""
        if self.correction is not None:
            raise InputError(
                "IDAS cannot integrate the residual networks from `train`; use `rollout`, or "
                "simulate the model's `physics`"
            )
        return super().simulate(start, conditions)


class SystemCard(Card):
    """Adds the names and the parameters of the system that the two networks correct."""

    format: int = 2
    kind: Literal["correction"] = "correction"
    state_names: list[str]
    condition_names: list[str]
    physics: dict[str, float]


class HybridSystem(Hybrid, System):
    """A `System` combined with neural networks. Use it wherever a `System` is accepted.

    Do not construct it yourself: `learn_terms`, `train` and `load` return it.

    Args:
        system: The first-principles model.
        networks: The trained networks.

    Attributes:
        card: The model's metadata: the origin of the training data, the settings and the validation
            errors. docs/reference/formats.md lists its keys.

    Raises:
        InputError: A learnt term refers to a quantity that the system does not have.
    """

    def __init__(self, system: System, networks: Bundle | LearntTerms) -> None:
        vars(self).update(vars(system))
        self._system, self._variants = system, {}
        self._attach(networks)

    @classmethod
    def load(cls, folder: PathLike, system: System) -> Self:
        """Load a saved hybrid model (a model bundle). Loading does not need PyTorch.

        A bundle holds the networks alone, so you must build the first-principles model again.

        Args:
            folder: The folder that `save`, or `learn_terms` with `out`, wrote.
            system: The `System` that the networks were trained with, without any networks.

        Returns:
            The hybrid model.

        Raises:
            InputError: The bundle is missing or damaged, or was trained on a system with other
                states or parameter values. For the networks of `train`, the inputs, disturbances,
                sample time and collocation grid must match too.
        """
        path = as_path(folder, "folder")
        if not isinstance(system, System) or isinstance(system, Hybrid):
            raise InputError(
                "system must be the plain System, without networks, that the saved model was "
                "trained with"
            )
        card = read_card(path, SystemCard, terms=TermsCard)
        trained = {"states": card.state_names, **card.physics}
        given = {"states": list(system.state_names), **system.parameters}
        if isinstance(card, SystemCard):
            trained |= {"conditions": card.condition_names}
            given |= {"conditions": list(system.equations.parsed.conditions)}
            trained |= {"grid": (card.sample_s, card.elements, card.points)}
            given |= {"grid": (system.sample, system.elements, system.points)}
        for key, value in trained.items():
            if given.get(key) != value:
                raise InputError(
                    f"{path} was trained on another system: it has {key} = {value!s:.100}, "
                    f"and this one {given.get(key)!s:.100}"
                )
        if isinstance(card, SystemCard):
            return cls(system, Bundle(path, card, system))
        return cls(system, LearntTerms.read(path, card))

    @property
    def physics(self) -> System:
        """The first-principles `System`, without the networks."""
        plain = copy.copy(self._system)
        plain._overrides = self._overrides
        return plain

    def sensitivities(self, start: ArrayLike, conditions: ArrayLike, **options: Any) -> Any:
        """As for a `System`. It takes learnt terms, but no correction."""
        if self.correction is not None:
            raise InputError(
                "a system with the residual networks from `train` has no `sensitivities`; take "
                "those of its `physics`"
            )
        return super().sensitivities(start, conditions, **options)
