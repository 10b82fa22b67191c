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
            raise InputError("this model has no learnt terms; its networks correct whole states")
        return self._networks

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the bundle: the networks as ONNX files, and their card.

        Args:
            folder: Where to write it. Other files there are left alone.
            overwrite: Replace an earlier bundle, once this one is complete.

        Raises:
            InputError: The folder holds something, or cannot be written to.
            OSError: The disk failed. Any earlier bundle is unchanged.
        """
        self._networks.save(as_path(folder, "folder"), overwrite)

    def report(self) -> str:
        """A summary of learnt terms: their values, the held-out errors, and any problem found."""
        return describe_training(self.learnt.card)

    def term(self, name: str, arguments: Mapping[str, ArrayLike] | None = None) -> Array:
        """A learnt term at these values of what it depends on, as the equations have it."""
        require_type(name, str, "name", "the name of a learnt term")
        term = self.learnt[name]
        names = [each.name for each in term.form.arguments]
        given = {} if arguments is None else self.named(arguments, "arguments")
        values = list(np.moveaxis(as_rows(given, names, f"the term {name}'s arguments"), -1, 0))
        return np.asarray(
            term.form.value(self.constants([name])[0], values, term.output(values), np)
        )

    def plot_terms(self, path: PathLike | None = None) -> "Figure":
        """Draw each learnt term against each argument, with its 95 % band. A path saves it."""
        from pccopt.drawing import save  # Matplotlib is slow to import
        from pccopt.hybrid.figures import terms_figure

        figure = terms_figure(self.learnt.card.terms)
        if path is not None:
            save(figure, path)
        return figure

    def check_range(self, state: Array) -> bool:
        """Terms fade by themselves, so only a correction is ever dropped."""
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
                "IDAS cannot integrate networks; use `rollout`, or simulate the `physics`"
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
    """A `System` with what `learn_terms` or `train` has learnt. It goes wherever a system goes.

    Attributes:
        card: Where the networks came from, and their errors. docs/reference/formats.md lists its keys.
    """

    def __init__(self, system: System, networks: Bundle | LearntTerms) -> None:
        vars(self).update(vars(system))
        self._system, self._variants = system, {}
        self._attach(networks)

    @classmethod
    def load(cls, folder: PathLike, system: System) -> Self:
        """Open a bundle on the system that it was trained with. That needs no PyTorch."""
        path = as_path(folder, "folder")
        if not isinstance(system, System) or isinstance(system, Hybrid):
            raise InputError("system must be a plain System, onto which the bundle is loaded")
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
        """The system without any networks."""
        plain = copy.copy(self._system)
        plain._overrides = self._overrides
        return plain

    def sensitivities(self, start: ArrayLike, conditions: ArrayLike, **options: Any) -> Any:
        """As for a `System`. It takes learnt terms, but no correction."""
        if self.correction is not None:
            raise InputError(
                "a corrected system has no `sensitivities`; take those of its `physics`"
            )
        return super().sensitivities(start, conditions, **options)
