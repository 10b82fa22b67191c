"""A user's OMLT model under `pccopt.ipopt`, which keeps the hidden layers from IPOPT."""

import numpy as np
import pyomo.environ as pyo
import pytest
from omlt import OffsetScaling, OmltBlock
from omlt.neuralnet import FullSpaceSmoothNNFormulation, NetworkDefinition
from omlt.neuralnet.layer import DenseLayer, InputLayer

import pccopt
from pccopt.pyomo_solver.nlp import PyomoNlp
from pccopt.symbolic.pyomo_rows import PyomoRows


def users_model(seed=0, bounded=False):
    """Two networks in series, built by OMLT alone, and blocks that repeat an equation."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.feed = pyo.Var(range(2), bounds=(-1, 1), initialize=0), pyo.Var(initialize=0.3)
    m.feed.fix()
    m.nets, m.link, given = OmltBlock(range(2)), pyo.ConstraintList(), [*m.x.values(), m.feed]
    for net in m.nets.values():
        scaling = OffsetScaling([0.1] * 3, [2.0] * 3, [0.2] * 3, [0.5] * 3)
        definition = NetworkDefinition(
            scaling, dict.fromkeys(range(3), (-3, 3)) if bounded else None
        )
        previous = InputLayer([3])
        definition.add_layer(previous)
        for width, activation in ((9, "tanh"), (8, "softplus"), (3, "linear")):
            weights = random.normal(size=(previous.output_size[0], width)) / 2
            layer = DenseLayer(
                previous.output_size,
                [width],
                weights,
                random.normal(size=width),
                activation=activation,
            )
            definition.add_layer(layer)
            definition.add_edge(previous, layer)
            previous = layer
        net.build_formulation(FullSpaceSmoothNNFormulation(definition))
        for i, each in enumerate(given):
            m.link.add(net.inputs[i] == each)
        given = list(net.outputs.values())

    @m.Block(range(3))
    def tank(b, k):
        b.level = pyo.Var(range(16), initialize=1)
        b.balance = pyo.Constraint(
            range(16), rule=lambda b, i: b.level[i] ** 3 + b.level[i] * m.x[k % 2] ** 2 == 1 + i
        )

    m.goal = pyo.Objective(
        expr=given[0] + (given[1] - 1) ** 2 + sum(x**2 for x in m.x.values()) + m.tank[2].level[3]
    )
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def hidden_unit(m):
    return list(m.nets[0].layer.values())[1].z[0]


def assert_agrees_with_an_ampl_solver(m, pounce, folder):
    pyo.assert_optimal_termination(
        pyo.SolverFactory("pccopt.ipopt").solve(m, options={"tol": 1e-10})
    )
    m.write(str(folder / "m.nl"), io_options={"symbolic_solver_labels": True})
    found = pounce(folder / "m.nl")
    rows, columns = (
        [m.find_component(name) for name in (folder / f"m.{kind}").read_text().splitlines()]
        for kind in ("row", "col")
    )
    assert [each.value for each in columns] == pytest.approx(found.primals, abs=1e-6)
    assert [m.dual[row] for row in rows[:-1]] == pytest.approx(found.duals, abs=1e-5)


@pytest.mark.parametrize("seed, bounded", [(0, False), (1, False), (2, True)])
def test_every_variable_and_dual_is_that_of_the_whole_model(seed, bounded, pounce, tmp_path):
    m = users_model(seed, bounded)
    hidden = len(PyomoNlp(PyomoRows(m), full_space=True).refresh()) - len(
        PyomoNlp(PyomoRows(m)).refresh()
    )
    assert hidden >= 2 * 2 * (9 + 8)
    assert_agrees_with_an_ampl_solver(m, pounce, tmp_path)


@pytest.mark.parametrize("way", ["bound", "constraint", "fix"])
def test_a_hidden_unit_can_be_limited(way, pounce, tmp_path):
    m = users_model()
    pyo.SolverFactory("pccopt.ipopt").solve(m)
    unit = hidden_unit(m)
    most = unit.value - 0.02
    {
        "bound": lambda: unit.setub(most),
        "constraint": lambda: m.link.add(unit <= most),
        "fix": lambda: unit.fix(most),
    }[way]()
    assert_agrees_with_an_ampl_solver(m, pounce, tmp_path)
    assert unit.value == pytest.approx(most, abs=1e-6)


def test_derivatives_match_differences():
    nlp, random = PyomoNlp(PyomoRows(users_model())), np.random.default_rng(0)
    x = nlp.refresh() + 0.1 * random.normal(size=len(nlp.lower))
    step, weights = 1e-6 * random.normal(size=len(x)), random.normal(size=len(nlp.constraint_lower))

    def jacobian(at):
        dense = np.zeros((len(weights), len(x)))
        dense[nlp.jacobian_pattern] = nlp.jacobian(at)
        return dense

    def gradient(at):
        return 2 * nlp.gradient(at) + weights @ jacobian(at)

    hessian = np.zeros((len(x), len(x)))
    hessian[nlp.hessian_pattern] = hessian[nlp.hessian_pattern[::-1]] = nlp.hessian(x, weights, 2)
    for function, slopes in ((nlp.constraints, jacobian(x)), (gradient, hessian)):
        change = (function(x + step) - function(x - step)) / 2
        assert change == pytest.approx(slopes @ step, abs=1e-12)


def test_the_papers_networks_in_the_full_nlp_reach_shootings_optimum(paper, state):
    model = pccopt.HybridModel.load("paper")
    problem = pccopt.EconomicMPC(paper, model, moves=2, hold=1).problem(state, 0.55)
    plans = [solver.solve(problem).moves for solver in (pccopt.Ipopt("full"), pccopt.Sqp())]
    assert np.ptp(problem.evaluate(plans).objective) < 1e-7
