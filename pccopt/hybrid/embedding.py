"""Networks and whole discrete-time models as Pyomo constraints, through OMLT."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from omlt import OmltBlock
from omlt.neuralnet import FullSpaceNNFormulation, NetworkDefinition
from omlt.neuralnet.layer import DenseLayer, InputLayer
from pyomo.core.base.block import ScalarBlock
from pyomo.core.expr.visitor import replace_expressions
from pyomo.dae import ContinuousSet
from pyomo.environ import (
    Block,
    Constraint,
    Expr_if,
    Expression,
    RangeSet,
    Set,
    Suffix,
    TransformationFactory,
    Var,
    exp,
    value,
)

from pccopt.errors import InputError, SolveError
from pccopt.files import PathLike
from pccopt.hybrid.correction import Correction
from pccopt.hybrid.network import ACTIVATIONS, Layer, read_network
from pccopt.numerics.arrays import Array
from pccopt.numerics.kernel.routines import differentiation_matrix
from pccopt.plant.components import smooth_max
from pccopt.plant.equations import CONDITIONS
from pccopt.plant.flowsheet import ShipPlant
from pccopt.plant.unit import bare
from pccopt.system.rollout import Rollout
from pccopt.voyage.models import PhysicalModel, checked_conditions


class Network(ScalarBlock):
    """An ONNX multilayer perceptron on the host's expressions. Its results are `outputs[i]`.

    It starts from a forward pass, and puts no bounds on its inputs.
    """

    def __init__(self, source: PathLike | list[Layer], inputs: Sequence[Any]) -> None:
        super().__init__(concrete=True)
        layers = source if isinstance(source, list) else read_network(Path(source))
        inputs = list(inputs.values() if hasattr(inputs, "is_indexed") else inputs)  # type: ignore[attr-defined]
        if len(inputs) != len(layers[0].weights):
            raise InputError(
                f"the network takes {len(layers[0].weights)} inputs, not {len(inputs)}"
            )
        definition = NetworkDefinition()
        previous = InputLayer([len(inputs)])
        definition.add_layer(previous)
        self._layers, self._keys = layers, [id(previous)]
        for weights, biases, activation in layers:
            dense = DenseLayer(
                [len(weights)], [len(biases)], weights, biases, activation=activation
            )
            definition.add_layer(dense)
            definition.add_edge(previous, dense)
            self._keys.append(id(dense))
            previous = dense
        # OMLT's default for ReLU needs binaries and bounds, which IPOPT cannot take.
        relu = {"relu": _smooth_relu}
        self.omlt = OmltBlock(concrete=True)
        self.omlt.build_formulation(FullSpaceNNFormulation(definition, activation_constraints=relu))
        self.inputs = Expression(range(len(inputs)), rule=lambda _, i: inputs[i])
        self.outputs = Expression(
            range(len(layers[-1].biases)), rule=lambda b, i: b.omlt.outputs[i]
        )
        self.link = Constraint(
            range(len(inputs)), rule=lambda b, i: b.omlt.inputs[i] == b.inputs[i]
        )
        self.initialize()

    def initialize(self) -> None:
        """Set every variable inside by a forward pass from the inputs' present values."""
        values = np.array([value(each, exception=False) or 0.0 for each in self.inputs.values()])
        block = self.omlt
        for variable in (block.inputs, block.scaled_inputs, block.layer[self._keys[0]].z):
            _assign(variable.values(), values)
        for key, (weights, biases, activation) in zip(self._keys[1:], self._layers, strict=True):
            sums = values @ weights + biases
            values = ACTIVATIONS[activation](sums)
            _assign(block.layer[key].zhat.values(), sums)
            _assign(block.layer[key].z.values(), values)
        for variable in (block.scaled_outputs, block.outputs):
            _assign(variable.values(), values)


def _smooth_relu(_network_block: Any, _network: Any, block: Any, layer: Any) -> None:
    block.relu = Constraint(
        layer.output_indexes, rule=lambda b, *i: b.z[i] == smooth_max(b.zhat[i], 0, 1e-6)
    )


def _assign(variables: Any, numbers: Array) -> None:
    for variable, number in zip(variables, numbers, strict=True):
        if not variable.fixed:
            variable.set_value(float(number), skip_validation=True)


class Trajectory(ScalarBlock):
    """A model over some samples: collocation in each, and any networks between them.

    `state[k, name]` is the differential state before sample k, and `state[0, :]` is fixed.
    `solvent_flow[k]`, `fuel_flow[k]`, `seawater_flow[k]` and `load[k]` are fixed at `conditions`;
    free those to optimise. `co2_released[k]` and `reboiler_temperature[k]` are at the sample's end.
    All are bare numbers in kmol, m, kg, K and s.
    """

    def __init__(self, model: PhysicalModel, start: ArrayLike, conditions: ArrayLike) -> None:
        super().__init__(concrete=True)
        given = np.atleast_2d(checked_conditions(conditions))
        self._model = _Shared(model)
        dae = model.equations.dae
        self.samples = RangeSet(0, len(given) - 1)
        self.names = Set(initialize=model.state_names[: dae.differential])
        self.state = Var(RangeSet(0, len(given)), self.names, initialize=0)
        self.scaling_factor = Suffix(direction=Suffix.EXPORT)
        for (_, name), variable in self.state.items():
            self.scaling_factor[variable] = 1 / dae.scale[model.index(name)]
        for name, column in zip(CONDITIONS, given.T, strict=True):
            self.add_component(name, Var(self.samples, initialize=dict(enumerate(column.tolist()))))
            self.component(name).fix()
        self.sample = Block(self.samples)
        for k in self.samples:
            self._add_sample(k)
        outputs = [model.state_names[index] for index in model.equations.output_states]
        self.co2_released = Expression(self.samples, rule=lambda b, k: b._released(k, outputs[0]))
        self.reboiler_temperature = Expression(
            self.samples, rule=lambda b, k: b.state[k + 1, outputs[1]]
        )
        self.initialize(start)

    def _add_sample(self, k: int) -> None:
        model, block = self._model.model, self.sample[k]
        block.time = ContinuousSet(bounds=(0, model.sample_s))
        block.plant = plant = ShipPlant(block.time, model.parameters)
        TransformationFactory("dae.collocation").apply_to(
            block, nfe=model.elements, ncp=model.points, scheme="LAGRANGE-RADAU"
        )
        plant.apply_scaling()
        for variable in plant.component_data_objects(Var):
            variable.bounds = (None, None)  # as in a rollout, which has none
        # Radau collocation needs nothing at the start but the differential states.
        first, last = plant.unknowns(0), plant.unknowns(block.time.last())
        for unknown in first:
            unknown.equation.deactivate()
        block.held = Constraint(
            CONDITIONS,
            list(block.time)[1:],
            rule=lambda _, name, t: bare(plant.component(name)[t]) == self.component(name)[k],
        )
        changes = [0.0] * len(self.names)
        if model.correction is not None:
            changes = self._add_networks(k, model.correction)
        block.starts, block.ends = Constraint(self.names), Constraint(self.names)
        for name, before, after, change in zip(self.names, first, last, changes, strict=False):
            block.starts[name] = bare(before.variable) == self.state[k, name]
            block.ends[name] = self.state[k + 1, name] == bare(after.variable) + change
            for constraint in (block.starts, block.ends):
                self.scaling_factor[constraint[name]] = 1 / before.scale

    def _add_networks(self, k: int, correction: Correction) -> list[Any]:
        block, scaling, count = self.sample[k], correction.scaling, len(self.names)
        reciprocal = scaling.reciprocal().tolist()
        (lowest, highest), load = scaling.load_range, self.load[k]
        seen, trust = load, 1.0
        if (lowest, highest) != (0, 1):
            seen = Expr_if(load <= lowest, lowest, Expr_if(load <= highest, load, highest))
            trust = exp(-(((load - seen) / scaling.load_fade) ** 2))
        x = [
            (self.state[k, name] - scaling.mean[i]) * reciprocal[i]
            for i, name in enumerate(self.names)
        ]
        given = [*(self.component(name)[k] for name in CONDITIONS[:-1]), seen]
        given = [
            (each - scaling.mean[i]) * reciprocal[i] for i, each in enumerate(given, -len(given))
        ]
        block.inference = Network(correction.inference, x + given)
        z = [each * float(reciprocal[count + i] > 0) for i, each in block.inference.outputs.items()]
        block.residual = Network(correction.residual, x + z + given)
        return [
            trust * (scaling.residual_mean[i] + scaling.residual_scale[i] * output)
            for i, output in block.residual.outputs.items()
        ]

    def _released(self, k: int, name: str) -> Any:
        """The plant's own expression, at the corrected state."""
        plant, end = self.sample[k].plant, self.sample[k].time.last()
        variable = plant.unknowns(end)[self._model.model.index(name)].variable
        corrected = self.state[k + 1, name] * variable.get_units()
        return replace_expressions(bare(plant.co2_released[end]), {id(variable): corrected})

    def initialize(self, start: ArrayLike, model: PhysicalModel | None = None) -> None:
        """Fix the start, and set all else by a rollout under the conditions' present values.

        `model` may give new numbers for the same equations and networks.
        """
        model = model or self._model.model
        state = model.checked_state(start)
        model.check_range(state)
        conditions = np.array(
            [[self.component(n)[k].value for n in CONDITIONS] for k in self.samples]
        )
        rollout = Rollout(model, state, model.dae_parameters(conditions), np.zeros(1, dtype=int))
        if not np.isfinite(rollout.states).all():
            raise SolveError("the model's equations have no solution from this start")
        for name, number in zip(self.names, state, strict=False):
            self.state[0, name].fix(float(number))
        for k in self.samples:
            _assign(self.state[k + 1, :], rollout.states[k + 1, : len(self.names)])
            path = np.vstack([rollout.states[k], rollout.stages[k]])
            _initialize_sample(self.sample[k], model, path, conditions[k])


def _initialize_sample(block: Any, model: PhysicalModel, path: Array, conditions: Array) -> None:
    if block.plant.parameters != model.parameters:
        for unit in block.plant.units():
            unit.parameters = model.parameters
            for name, key in unit.parameter_keys.items():
                unit.component(name).set_value(getattr(model.parameters, key))
    matrix = differentiation_matrix(model.points) * model.elements / model.sample_s
    firsts = range(0, len(path) - 1, model.points)
    slopes = np.vstack([0 * path[0], *(matrix @ path[i : i + model.points + 1] for i in firsts)])
    for t, state, slope in zip(block.time, path, slopes, strict=True):
        unknowns = block.plant.unknowns(t)
        _assign([each.variable for each in unknowns], state)
        derivatives = [each.derivative for each in unknowns if each.differential]
        _assign(derivatives, slope[: len(derivatives)])
        _assign([block.plant.component(name)[t] for name in CONDITIONS], conditions)
    if model.correction is not None:
        block.inference.initialize()
        block.residual.initialize()


class _Shared:
    """Lets a cloned Pyomo model share the compiled model, which cannot be copied."""

    def __init__(self, model: PhysicalModel) -> None:
        self.model = model

    def __deepcopy__(self, _memo: Any) -> "_Shared":
        return self
