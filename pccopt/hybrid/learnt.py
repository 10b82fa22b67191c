"""Learnt terms with their card: stored, and put into a model's equations."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import casadi
import numpy as np
from pyomo.environ import Block

from pccopt.copying import SharedByCopies
from pccopt.errors import InputError, suggest
from pccopt.hybrid.bundle import (
    VERIFIED,
    checked_files,
    checksum,
    save_bundle,
    stored_layers,
    verified_checksums,
)
from pccopt.hybrid.terms import Form, Term, perceptron_to_onnx
from pccopt.settings import Settings
from pccopt.symbolic.evaluator import column
from pccopt.system.continuous import Model
from pccopt.system.equations import Equations, Networks


class TermsCard(Settings):
    """The metadata of a model's learnt terms. docs/reference/formats.md lists the keys."""

    format: int = 2
    kind: Literal["terms"] = "terms"
    sample: float
    elements: int
    points: int
    state_names: list[str]
    physics: dict[str, Any]
    terms: list[Form]
    training: dict[str, Any]
    errors: dict[str, float | None]
    sensors: dict[str, dict[str, float | None]]
    findings: list[str]
    sha256: dict[str, str] = {}


def _file_names(forms: Sequence[Form]) -> dict[str, str]:
    """By number, as a term's name need not be a valid file name."""
    return {form.name: f"term-{n}.onnx" for n, form in enumerate(forms, 1) if form.arguments}


def with_numbers(model: Model, expression: Any, but: Sequence[str] = ()) -> Any:
    """Constants that are no parameters of the equations take their present values."""
    equations, kept = model.equations, {*model.equations.parameter_names, *but}
    names = [name for name in equations.constants_in(expression) if name not in kept]
    numbers = casadi.SX(model.constants(names)) if names else column([])
    return casadi.substitute(expression, equations.parsed.symbols(names), numbers)


def arguments_of(model: Model, form: Form) -> list[Any]:
    role = f"the arguments of {form.name}"
    found = (model.equations.quantity(argument.name, role) for argument in form.arguments)
    return [with_numbers(model, model.equations.parsed.as_delayed(each)) for each in found]


class LearntTerms(SharedByCopies):
    def __init__(
        self, card: TermsCard, terms: Sequence[Term], files: Mapping[str, bytes] | None = None
    ) -> None:
        self.card, self.terms, self._files = card, {each.form.name: each for each in terms}, files
        self._verified: dict[str, str] = {}

    @classmethod
    def read(cls, folder: Path, card: TermsCard) -> Self:
        names, terms = _file_names(card.terms), []
        files = checked_files(folder, list(names.values()), card.sha256)
        for form in card.terms:
            name = names.get(form.name)
            layers = stored_layers(folder / name, files[name], card.training) if name else []
            if layers and (
                [each.activation for each in layers] != ["tanh", "linear"]
                or (len(layers[0].weights), len(layers[1].biases)) != (len(form.arguments), 1)
            ):
                raise InputError(f"{folder} is damaged: the network of {form.name} does not fit")
            terms.append(Term(form, layers))
        return cls(card, terms, files)

    def __getitem__(self, name: str) -> Term:
        if name not in self.terms:
            raise InputError(f"no term {name!r} was learnt; {suggest(str(name), self.terms)}")
        return self.terms[name]

    @property
    def mark(self) -> str:
        """A short hash of the weights, which tells these terms from others."""
        layers = [layer for term in self.terms.values() for layer in term.layers]
        numbers = [np.append(layer.weights, layer.biases) for layer in layers]
        numbers.append(np.array([form.constant for form in self.card.terms]))
        return hashlib.sha256(np.concatenate(numbers).tobytes()).hexdigest()[:8]

    def save(self, folder: Path, overwrite: bool) -> None:
        if self._files is None:
            names = _file_names(self.card.terms)
            files = {file: perceptron_to_onnx(self[name].layers) for name, file in names.items()}
            self._verified, self._files = verified_checksums(files), files
        card = self.card.model_dump()
        card["sha256"] = {name: checksum(each) for name, each in self._files.items()}
        if self._verified:
            card["training"] |= {VERIFIED: self._verified}
        save_bundle(folder, self._files, card, overwrite)

    def within(self, model: Model) -> Equations:
        """The model's equations with each parameter replaced by its term."""
        parsed, values, with_outputs, networks = model.equations.parsed, [], [], []
        inputs, outputs, beyond = [], [], []
        for name, term in self.terms.items():
            model.parameter_range(name)
            form, parameter = term.form, parsed.symbol(name)
            given = arguments_of(model, form)
            values.append(form.value(parameter, given, term.symbolic_output(given), casadi))
            with_outputs.append(values[-1])
            if term.layers:
                outputs.append(casadi.SX.sym("output"))
                with_outputs[-1] = form.value(parameter, given, outputs[-1], casadi)
                inputs += form.scaled(given)
                beyond += [
                    a.beyond(v, casadi.fabs) for a, v in zip(form.arguments, given, strict=True)
                ]
                networks.append(term)
        dae, symbols = model.equations.dae, parsed.symbols(self.terms)
        residuals = casadi.substitute(dae.residuals, symbols, column(with_outputs))
        around = casadi.Function("f", [dae.states, dae.parameters, column(outputs)], [residuals])
        embedding = _Embedding(networks, dae.function(column(inputs)), around)
        return model.equations.with_terms(symbols, column(values), column(beyond), embedding)


class _Embedding(Networks):
    def __init__(self, terms: list[Term], inputs: Any, residuals: Any) -> None:
        self._terms, self.inputs, self.residuals = terms, inputs, residuals

    def embed(self, block: Block, inputs: Sequence[Any]) -> list[Any]:
        from pccopt.hybrid.embedding import Network  # OMLT is slow to import

        given, outputs = iter(inputs), []
        for number, term in enumerate(self._terms, 1):
            network = Network(term.layers, [next(given) for _ in term.form.arguments])
            block.add_component(f"term_{number}", network)
            outputs.append(network.outputs[0])
        return outputs

    def initialize(self, block: Block) -> None:
        for number in range(1, len(self._terms) + 1):
            block.component(f"term_{number}").initialize()
