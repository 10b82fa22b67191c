import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg
import scipy.signal
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt
from tests.promises import plants
from tests.promises.test_stored import RELEASE_2
from tests.small_models import model_of

STATE, ROW = {"a": 0.7, "b": 1.3}, {"u": 0.4, "d": 2.0}


@pytest.fixture(scope="module")
def reactor():
    """a' = u - r and b' = r - d b, where r^3 + r = k a^2 + u d. The output is y = w r b + u^2."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.k, m.w = pyo.Param(initialize=2.0, mutable=True), pyo.Param(initialize=3.0, mutable=True)
    m.a, m.b, m.r, m.u, m.d = (pyo.Var(t, initialize=1) for _ in range(5))
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.first = pyo.Constraint(t, rule=lambda m, t: m.da[t] == m.u[t] - m.r[t])
    m.second = pyo.Constraint(t, rule=lambda m, t: m.db[t] == m.r[t] - m.d[t] * m.b[t])
    m.rate = pyo.Constraint(
        t, rule=lambda m, t: m.r[t] ** 3 + m.r[t] == m.k * m.a[t] ** 2 + m.u[t] * m.d[t]
    )
    m.y = pyo.Expression(t, rule=lambda m, t: m.w * m.r[t] * m.b[t] + m.u[t] ** 2)
    return m, pccopt.System(m, t, inputs=[m.u], disturbances=[m.d], sample=0.1, points=3)


def central_differences(function, point, steps):
    return np.transpose(
        [(function(point + h) - function(point - h)) / (2 * h.sum()) for h in np.diag(steps)]
    )


def step_differences(advance, model, state, row, share):
    """Of one sample, in the differential states and then the row."""
    count = len(model.differential_names)

    def step(point):
        return advance(np.append(point[:count], state[count:]), point[count:])[0, :count]

    point = np.append(state[:count], row)
    sizes = np.append(model.state_scale[:count], np.abs(row))
    return central_differences(step, point, share * sizes), sizes


def assert_matches_differences(model, advance, state, row, tolerance, share=1e-4):
    linear = model.linearize(state, row, discrete=True)
    expected, sizes = step_differences(advance, model, state, row, share)
    scaled = sizes / sizes[: len(linear.A), None]
    found = np.hstack([linear.A, linear.B, linear.Bd])
    assert found * scaled == pytest.approx(expected * scaled, abs=tolerance)


@pytest.mark.parametrize("k", [2.0, 0.5])
def test_the_matrices_are_those_derived_by_hand(reactor, k):
    m, system = reactor
    (a, b), (u, d) = STATE.values(), ROW.values()
    (r,) = [root.real for root in np.roots([1, 0, 1, -k * a**2 - u * d]) if abs(root.imag) < 1e-12]
    r_a, r_u, r_d = np.array([2 * k * a, d, u]) / (3 * r**2 + 1)
    linear = system.with_parameters(k=k).linearize(STATE, ROW, outputs=[m.y, "b", m.da])
    assert system.differential_names == linear.state_names == ("a", "b")
    assert (linear.output_names, linear.dt) == (("y", "b", "da"), 0)
    expected = (
        [[-r_a, 0], [r_a, -d]],
        [[1 - r_u], [r_u]],
        [[3 * b * r_a, 3 * r], [0, 1], [-r_a, 0]],
        [[3 * b * r_u + 2 * u], [0], [1 - r_u]],
        [[-r_d], [r_d - b]],
        [[3 * b * r_d], [0], [-r_d]],
    )
    for found, matrix in zip((*linear, linear.Bd, linear.Dd), expected, strict=True):
        assert type(found) is np.ndarray and found == pytest.approx(np.array(matrix), abs=1e-9)


def test_the_outputs_are_the_states_by_default(reactor):
    _, _, c, d = reactor[1].linearize([0.7, 1.3, 50.0], [0.4, 2.0])
    assert np.array_equal(c, np.eye(2)) and np.array_equal(d, np.zeros((2, 1)))


def test_one_sample_matches_differences_of_idas_away_from_a_steady_state(reactor):
    system = reactor[1]
    assert_matches_differences(system, system.simulate, system.state(STATE), [0.4, 2.0], 2e-5)


def test_scipy_discretises_it_to_the_discrete_form_at_a_steady_state(reactor):
    m, system = reactor
    row = [1.5, 2.0]
    steady = system.steady_state(row)
    discrete = system.linearize(steady, row, [m.y], discrete=True)
    held = scipy.signal.StateSpace(*system.linearize(steady, row, [m.y])).to_discrete(discrete.dt)
    for found, expected in zip(discrete, (held.A, held.B, held.C, held.D), strict=True):
        assert found == pytest.approx(expected, abs=1e-7)


def test_python_control_gives_the_gain_between_steady_states(reactor):
    control, (m, system) = pytest.importorskip("control"), reactor

    def output(u):
        return system.value(m.y, system.steady_state([*u, 2.0]), [*u, 2.0])

    gain = central_differences(output, np.array([1.5]), [1e-4])
    for discrete in (False, True):
        linear = system.linearize(system.steady_state([1.5, 2]), [1.5, 2], m.y, discrete=discrete)
        assert control.ss(*linear, linear.dt).dcgain() == pytest.approx(gain[0], rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_mpc_with_the_lqr_terminal_cost_is_the_lqr_law(seed):
    m = model_of(
        lambda m, t: [m.v[t], 4 * m.x[t] - 0.3 * m.v[t] + m.u[t]], {"x": 0.1, "v": 0}, (-1e3, 1e3)
    )
    system = pccopt.System(m, m.time, inputs=[m.u], sample=0.2, points=3)
    random = np.random.default_rng(seed)
    q, r, state = np.diag(random.uniform(0.5, 5, 2)), random.uniform(0.1, 2), random.normal(size=2)
    names = system.differential_names
    a, b, _, _ = system.linearize([0, 0], [0], discrete=True)
    riccati = scipy.linalg.solve_discrete_are(a, b, q, [[r]])
    gain = np.linalg.solve(r + b.T @ riccati @ b, b.T @ riccati @ a)

    def form(matrix, t):
        x = [m.component(name)[t] for name in names]
        return sum(matrix[i, j] * x[i] * x[j] for i in range(2) for j in range(2))

    def first_input(terminal):
        options = {"terminal_cost": lambda t: form(terminal, t), "moves": 1 + seed}
        mpc = pccopt.Controller(system, cost=lambda t: form(q, t) + r * m.u[t] ** 2, **options)
        return mpc.step(state).inputs

    assert first_input(riccati - q) == pytest.approx(-gain @ state, rel=1e-6)
    assert first_input(riccati) != pytest.approx(-gain @ state, rel=1e-3)


def test_learnt_terms_are_differentiated():
    hybrid = pccopt.HybridSystem.load(RELEASE_2 / "terms", plants.tank())

    def rate(level):
        return -level * hybrid.term("drain", {"level": level})

    expected = central_differences(rate, np.array([1.2]), [1e-5])
    assert pytest.approx(expected.reshape(1, 1), rel=1e-6) == hybrid.linearize([1.2], [1.0]).A
    assert pytest.approx(expected, rel=1e-2) != hybrid.physics.linearize([1.2], [1.0]).A


def test_a_correction_has_discrete_matrices_alone():
    hybrid = pccopt.HybridSystem.load(RELEASE_2 / "correction", plants.tank())
    with pytest.raises(pccopt.InputError, match=r"learnt correction.*discrete=True"):
        hybrid.linearize([1.2], [1.0])
    assert_matches_differences(hybrid, hybrid.rollout, np.array([1.2]), [1.0], 1e-7)


@pytest.mark.slow
def test_the_papers_plant_follows_idas_near_a_steady_state(paper, exact, state):
    row, change = np.array([0.03, 0.2, 0.03, 0.55]), np.array([1e-6, 1e-5, -1e-6, 2e-5])
    linear = exact.linearize(state, row, ["co2_released_kg_per_s", "reboiler_temperature_K"])
    simulator, count = pccopt.Simulator(paper, tolerance=1e-10), len(linear.A)

    def outputs(given):
        end = simulator.simulate(state, [given] * 20)[-1]
        return np.array([simulator.value(name, end, given) for name in linear.output_names])

    whole = np.zeros((count + 4, count + 4))
    whole[:count] = np.hstack([linear.A, linear.B, linear.Bd])
    moved = scipy.linalg.expm(20 * exact.sample * whole)[:, count:] @ change
    found = np.hstack([linear.C, linear.D, linear.Dd]) @ moved
    assert found == pytest.approx((outputs(row + change) - outputs(row - change)) / 2, rel=1e-3)


@pytest.mark.slow
def test_the_papers_hybrid_model_matches_differences(small, state):
    """The networks resolve states that hardly vary, so the differences need short steps."""
    assert_matches_differences(small, small.rollout, state, [0.03, 0.2, 0.03, 0.55], 1e-3, 1e-8)


def test_dead_time_delays_the_transfer_function(reactor):
    (m, plain), row, z = reactor, [1.5, 2.0], 1.3 + 0.4j
    options = {"inputs": [m.u], "disturbances": [m.d], "sample": 0.1, "points": 3}
    delayed = pccopt.System(m, m.time, delays={"u": 0.3, "d": 0.1}, **options)

    def transfer(system):
        found = system.linearize(system.steady_state(row), row, [m.r, m.b], discrete=True)
        b, d = np.hstack([found.B, found.Bd]), np.hstack([found.D, found.Dd])
        return found.C @ np.linalg.solve(z * np.eye(len(b)) - found.A, b) + d

    assert transfer(delayed) == pytest.approx(transfer(plain) / [z**3, z], abs=1e-8)
    assert_matches_differences(delayed, delayed.simulate, delayed.start, [0.4, 2.0], 1e-4)
    with pytest.raises(pccopt.InputError, match=r"dead time.*discrete=True"):
        delayed.linearize(delayed.start, row)


def test_a_discrete_time_model_gives_its_own_derivatives():
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, 3)
    m.x, m.z, m.u = (pyo.Var(m.k, initialize=1) for _ in range(3))
    m.step = pyo.Constraint(range(3), rule=lambda m, k: m.x[k + 1] == m.x[k] ** 2 / 4 + m.z[k])
    m.gain = pyo.Constraint(m.k, rule=lambda m, k: m.z[k] == m.x[k] * m.u[k])
    system = pccopt.System(m, m.k, inputs=[m.u], sample=2)
    linear = system.linearize({"x": 3}, [0.2], [m.z], discrete=True)
    assert np.ravel(linear) == pytest.approx([1.7, 3, 0.2, 3]) and linear.dt == 2
    with pytest.raises(pccopt.InputError, match=r"discrete time.*discrete=True"):
        system.linearize({"x": 3}, [0.2])


def test_it_pickles_with_its_names(reactor):
    linear = pickle.loads(pickle.dumps(reactor[1].linearize(STATE, ROW)))
    assert len(linear) == 4 and linear.Bd.shape == (2, 1)
    assert linear._replace(D=None).disturbance_names == ("d",)


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        (([1, 2], ROW), {}, "3 finite numbers"),
        ((STATE, [[1, 2], [3, 4]]), {}, "one row"),
        ((STATE,), {}, "u, d"),
        ((STATE, ROW, ["z"]), {}, "no quantity 'z' for output 1"),
        ((STATE, ROW), {"discrete": "yes"}, "True or False"),
    ],
)
def test_wrong_arguments_are_refused(reactor, arguments, options, message):
    with pytest.raises(pccopt.InputError, match=message):
        reactor[1].linearize(*arguments, **options)


def test_an_infinite_derivative_is_refused():
    m = model_of(lambda m, t: [m.u[t] - pyo.sqrt(m.x[t])], {"x": 1}, (0, 2))
    with pytest.raises(pccopt.SolveError, match="x has no finite derivatives"):
        pccopt.System(m, m.time, inputs=[m.u], sample=0.1).linearize([0], [1])
