"""A model whose unknown terms are networks with free weights, and the sensors on it."""

import dataclasses
import itertools
from collections.abc import Sequence

import casadi
import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.hybrid.learnt import arguments_of, with_numbers
from pccopt.hybrid.tensors import Layer
from pccopt.hybrid.terms import Form, Term, perceptron
from pccopt.integrate.radau import Radau
from pccopt.symbolic.evaluator import Evaluator, column
from pccopt.system.model import DiscreteModel


class TrainableModel:
    """Each network's output is one more algebraic state, so a weight enters one equation alone.

    A term's weights are the hidden layer's, unit by unit, its biases, the output layer's, and the
    output's bias, or offset. The arguments' scaling is a parameter too, so one kernel serves
    any data.
    """

    def __init__(
        self, model: DiscreteModel, forms: Sequence[Form], units: int, sensors: Sequence[str]
    ) -> None:
        self.model, self.forms, self.units = model, list(forms), units
        equations, dae = model.equations, model.equations.dae
        sizes = [1 + units * (len(f.arguments) + 2) * bool(f.arguments) for f in forms]
        edges = np.cumsum([0, *sizes])
        self.places = [np.arange(*pair) for pair in itertools.pairwise(edges)]
        self.offsets: Indices = edges[1:] - 1
        self.size = int(edges[-1])

        weights, outputs = casadi.SX.sym("weight", self.size), casadi.SX.sym("output", len(forms))
        arguments = [arguments_of(model, form) for form in forms]
        scaling = [casadi.SX.sym("scaling", 2, len(given)) for given in arguments]
        networks = [
            self._network(weights[own.tolist()], given, moments)
            for own, given, moments in zip(self.places, arguments, scaling, strict=True)
        ]
        unknown = equations.parsed.symbols(form.name for form in forms)
        terms = column(f.applied(f.physics, outputs[i], casadi.exp) for i, f in enumerate(forms))
        states, ones = casadi.vertcat(dae.states, outputs), np.ones(len(forms))
        residuals = casadi.substitute(dae.residuals, unknown, terms)
        self.dae = dataclasses.replace(
            dae,
            states=states,
            parameters=column([weights, *map(casadi.vec, scaling), dae.parameters]),
            residuals=casadi.vertcat(residuals, outputs - column(networks)),
            scale=np.append(dae.scale, ones),
            row_scale=np.append(dae.row_scale, ones),
            order=(*dae.order, *range(dae.size, dae.size + len(forms))),
            controls=self.size,
            newton_bounds=np.hstack([dae.bounds, np.outer([-np.inf, np.inf], ones)]),
        )

        read = column(equations.quantity(name, "the data") for name in sensors)
        read = with_numbers(model, read, but=[form.name for form in forms])
        read = casadi.substitute(read, unknown, terms)
        self.sensed = np.flatnonzero(casadi.which_depends(read, states, 1, False))
        point = [states[self.sensed.tolist(), 0], dae.parameters]
        self.sensors = Evaluator(point, [casadi.densify(read)])
        self.sensor_jacobian = Evaluator(point, [casadi.densify(casadi.jacobian(read, point[0]).T)])
        self.arguments = [Evaluator([dae.states, dae.parameters], [column(a)]) for a in arguments]

    def _network(self, weights: casadi.SX, given: list[casadi.SX], moments: casadi.SX) -> casadi.SX:
        if not given:
            return weights
        inputs = [(each - moments[0, i]) / moments[1, i] for i, each in enumerate(given)]
        split = self.units * len(given)
        first = (weights[:split].reshape((len(given), -1)), weights[split : split + self.units])
        return perceptron([first, (weights[split + self.units : -1], weights[-1])], inputs)

    def radau(self, share: float, elements: int) -> Radau:
        """The integrator over this share of a sample."""
        model, finest_substeps = self.model, not self.model.equations.splits_steps
        return Radau(
            self.dae, share * model.sample, elements, model.points, finest_substeps=finest_substeps
        )

    def rows(self, weights: Array, dae_rows: Array) -> Array:
        """The parameters of this DAE, given rows of the model's own."""
        moments = [(each.mean, each.scale) for form in self.forms for each in form.arguments]
        leading = np.append(weights, moments)
        return np.concatenate(
            [np.broadcast_to(leading, (*dae_rows.shape[:-1], len(leading))), dae_rows], -1
        )

    def scale_arguments(self, scaling: Array) -> None:
        """Set the mean and the scale of every term's arguments, from a row for each."""
        moments = iter(scaling.tolist())
        for number, form in enumerate(self.forms):
            pairs = zip(form.arguments, moments, strict=False)
            arguments = [each.replace(mean=mean, scale=scale) for each, (mean, scale) in pairs]
            self.forms[number] = form.replace(arguments=arguments)

    def hidden_layer(self, term: int) -> Indices:
        return self.places[term][: -self.units - 1]

    def output_layer(self, term: int) -> Indices:
        return self.places[term][-self.units - 1 : -1]

    def term(self, number: int, weights: Array) -> Term:
        form, own = self.forms[number], weights[self.places[number]]
        if not form.arguments:
            return Term(form.replace(constant=float(own[-1])), [])
        first, biases, last, offset = np.split(own, [-2 * self.units - 1, -self.units - 1, -1])
        hidden = Layer(first.reshape(self.units, -1).T, biases, "tanh")
        return Term(form, [hidden, Layer(last[:, None], offset)])
