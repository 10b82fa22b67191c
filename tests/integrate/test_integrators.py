import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from llvmlite import binding

import pccopt
from pccopt.integrate.dae import Dae
from pccopt.integrate.kernel.hessian import HessianRoutines
from pccopt.integrate.kernel.jit import Processor
from pccopt.integrate.kernel.networks import NetworkRoutines, Weights
from pccopt.integrate.kernel.routines import StepRoutines
from pccopt.integrate.radau import Radau

W, P = casadi.SX.sym("w", 2), casadi.SX.sym("p", 1)
# x' = -p z with z = x^2, whose solution is x0 / (1 + p x0 t).
DECAY = Dae(
    W, P, casadi.vertcat(-P * W[1], W[1] - W[0] ** 2), 1, np.ones(2), np.ones(2), controls=1
)
FUNCTIONS = Dae(
    W,
    P,
    casadi.vertcat(casadi.exp(P) - W[0], casadi.log(P**2) - W[1]),
    0,
    np.array([1e30, 1e3]),
    np.ones(2),
)


@pytest.mark.parametrize("points", [1, 2, 3])
def test_radau_has_its_order_on_an_exact_solution(points):
    ends = [
        Radau(DECAY, 1.0, n, points).advance(np.ones((1, 2)), np.ones((1, 1, 1)), 1e-14)
        for n in (4, 8)
    ]
    errors = [abs(stages[0, 0, -1, 0] - 0.5) for stages in ends]
    assert np.log2(errors[0] / errors[1]) > 2 * points - 1.2


@given(st.floats(-60, 60).filter(lambda x: abs(x) > 1e-100))
def test_vector_exp_and_log_match_the_c_library(x):
    stages = Radau(FUNCTIONS, 1.0, 1, 1).advance(np.zeros((1, 2)), np.array([[[x]]]))
    assert stages[0, 0, 0] == pytest.approx([np.exp(x), np.log(x * x)], rel=2e-15, abs=1e-300)


def test_a_lane_without_a_solution_fails_alone():
    rates = np.array([1.0, -5, 1, 1, 1]).reshape(-1, 1, 1).repeat(2, axis=1)
    stages = Radau(DECAY, 1.0, 1, 1).advance(np.ones((5, 2)), rates)
    assert np.isnan(stages[1]).all() and np.isfinite(stages[[0, 2, 3, 4]]).all()
    assert stages[[0, 2, 3, 4], 0, 0, 0] == pytest.approx((5**0.5 - 1) / 2)


def test_wrong_shapes_never_reach_machine_code():
    with pytest.raises(ValueError, match="shape"):
        Radau(DECAY, 1.0, 1, 1).advance(np.ones((2, 2)), np.ones((1, 1, 1)))


def test_kernel_converges_to_idas(paper, state, jumps):
    truth = pccopt.Simulator(paper, tolerance=1e-10).rollout(state, jumps)
    errors = []
    for elements, points in ((2, 2), (4, 2), (16, 2)):
        model = pccopt.PhysicalModel.exact(paper, elements=elements, points=points)
        errors.append(
            np.abs((model.rollout(state, jumps) - truth) / model.equations.dae.scale).max()
        )
    assert errors[0] > errors[1] > errors[2] and errors[2] < 1e-5


def test_kernel_solves_the_same_step_as_sparse_newton(paper, state, jumps):
    model = pccopt.PhysicalModel.exact(paper, elements=1)
    expected = model.equations.dae.euler_step(state, model.dae_parameters(jumps[0]), 40.0)
    assert model.rollout(state, jumps[:1])[0] == pytest.approx(expected, rel=1e-8, abs=1e-12)


@given(st.integers(1, 21), st.integers(0, 99))
def test_a_batch_equals_its_members(exact, state, count, seed):
    conditions = np.random.default_rng(seed).uniform(
        [0.02, 0, 0.02, 0], [0.04, 0.333, 0.04, 1], (count, 2, 4)
    )
    alone = [exact.rollout(state, each) for each in conditions]
    assert exact.rollout(state, conditions) == pytest.approx(np.array(alone), rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("kind", ["two points", "hybrid"])
def test_derivatives_match_finite_differences(paper, small, state, jumps, kind):
    model = small if kind == "hybrid" else pccopt.PhysicalModel.exact(paper, points=2)
    problem = pccopt.EconomicMPC(paper, model, moves=4, hold=3, price_final_state=False).problem(
        state, jumps[:, 3]
    )
    spans = np.tile([0.02, 0.1, 0.02], 4)
    weights = np.random.default_rng(1).normal(size=(12, 2)) * [1e3, 0.1]

    def rollout(change):
        return problem.predict(jumps[::3, :3] + (change * spans).reshape(4, 3))

    def gradient(at):
        return np.tensordot(weights, at.jacobian) * spans

    here, pairs = rollout(np.zeros(12)), [(rollout(e), rollout(-e)) for e in 1e-3 * np.eye(12)]
    first = [(weights * (up.outputs - down.outputs)).sum() / 2e-3 for up, down in pairs]
    second = np.array([(gradient(up) - gradient(down)) / 2e-3 for up, down in pairs])
    assert gradient(here) == pytest.approx(first, abs=1e-5 * np.abs(first).max())
    assert here.hessian(weights) * np.outer(spans, spans) == pytest.approx(
        second, abs=1e-4 * np.abs(second).max()
    )


@pytest.mark.parametrize(
    "triple, name, magic",
    [
        ("aarch64-unknown-linux-gnu", "neoverse-n1", b"\xb7\x00"),
        ("arm64-apple-darwin", "apple-m1", b"\x0c\x00\x00\x01"),
        ("x86_64-pc-windows-msvc-elf", "haswell", b"\x3e\x00"),  # llvmlite adds the last word there
    ],
)
@pytest.mark.slow
def test_the_kernel_compiles_for_other_machines(paper, triple, name, magic):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    dae = pccopt.PhysicalModel.exact(paper.replace(plant={"layers": 1})).equations.dae
    other, ones = Processor(triple, name, ""), np.ones
    weights = Weights(*map(ones, ((5, 7), 7, (3, 2), 2, (2, 4), (4, 3), 3)))
    for routines in (
        StepRoutines(dae, 1, other.lanes),
        HessianRoutines(dae, other.lanes),
        NetworkRoutines(weights, ones(3), 5, 1, other.lanes),
    ):
        assert magic in other.compile(routines.emit)[:20]  # the object file's header names its CPU
