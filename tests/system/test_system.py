"""Models written in many ways must give what exact solutions, IDAS and differences give."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc, Port

import pccopt
from pccopt.examples import klatt_engell, unstable_cstr
from tests.small_models import lag, system_of


def exact_lag(k=2.0, u=3.0):
    return u / k + (1 - u / k) * np.exp(-k * 0.1 * np.arange(1, 6))


def nonlinear_in_its_rate():
    return lag(lambda m, t: pyo.sinh(m.dx[t]) == pyo.sinh(m.u[t] - m.k * m.x[t]))


def with_a_hold_up():
    return lag(
        lambda m, t: (1 + m.x[t] ** 2) * (m.u[t] - 2 * m.x[t]) == m.dx[t] * (1 + m.x[t] ** 2)
    )


def with_its_start_in_its_rule():
    m = lag(lambda m, t: m.x[t] == 1 if t == 0 else m.dx[t] == m.u[t] - m.k * m.x[t])
    m.x.set_values({0: None, 1: None})
    return m


def in_a_list():
    m = lag(lambda m, t: pyo.Constraint.Skip)
    m.all = pyo.ConstraintList()
    for t in m.time:
        m.all.add(m.dx[t] + m.k * m.x[t] == m.u[t])
    return m


def started_by_an_algebraic_state():
    m = lag()
    m.x[0].value, m.cube = 7, pyo.Var(m.time)
    m.cubed = pyo.Constraint(m.time, rule=lambda m, t: m.cube[t] == m.x[t] ** 3)
    m.cube[0].fix(1)
    return m


def in_blocks_over_time():
    m = lag(lambda m, t: pyo.Constraint.Skip)

    @m.Block(["only"], m.time)
    def instant(b, _, t):
        b.loss = pyo.Var()
        b.lost = pyo.Constraint(expr=b.loss == m.k * m.x[t])
        b.balance = pyo.Constraint(expr=m.u[t] == m.dx[t] + b.loss)

    return m


def with_a_constant_equation_and_an_objective():
    m = lag(lambda m, t: pyo.Constraint.Skip)
    m.rate = pyo.Var(bounds=(0, None))
    m.root = pyo.Constraint(expr=m.rate**2 == m.k**2)
    m.real = pyo.Constraint(m.time, rule=lambda m, t: m.dx[t] == m.u[t] - m.rate * m.x[t])
    m.goal, m.unused = pyo.Objective(expr=m.x[1]), pyo.Var(m.time)
    return m


def through_a_splitter():
    m = lag(lambda m, t: pyo.Constraint.Skip)
    m.left, m.right = pyo.Var(m.time), pyo.Var(m.time)
    m.source = Port(initialize={"flow": (m.u, Port.Extensive)})
    for side in ("left", "right"):
        m.add_component(
            f"{side}_in", Port(initialize={"flow": (m.component(side), Port.Extensive)})
        )
        m.add_component(f"to_{side}", Arc(source=m.source, destination=m.component(f"{side}_in")))
    m.halves = pyo.Constraint(m.time, rule=lambda m, t: m.left[t] == m.right[t])
    m.real = pyo.Constraint(m.time, rule=lambda m, t: m.dx[t] == 2 * m.left[t] - m.k * m.x[t])
    return m


def discretised(name, **options):
    def build():
        m = lag()
        pyo.TransformationFactory(name).apply_to(m, nfe=2, **options)
        return m

    return build


def printed(m):
    m.pprint(stream := io.StringIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    "build",
    [
        lag,
        nonlinear_in_its_rate,
        with_a_hold_up,
        with_its_start_in_its_rule,
        in_a_list,
        started_by_an_algebraic_state,
        in_blocks_over_time,
        with_a_constant_equation_and_an_objective,
        through_a_splitter,
        discretised("dae.finite_difference"),
        discretised("dae.collocation", ncp=2, scheme="LAGRANGE-LEGENDRE"),
    ],
)
def test_any_way_of_writing_gives_the_exact_solution_and_leaves_the_model(build):
    m = build()
    before, system = printed(m), system_of(m, points=3)
    for integrate in (system.simulate, system.rollout):
        states = integrate(system.start, [[3.0]] * 5)
        assert states[:, system.index("x")] == pytest.approx(exact_lag(), rel=1e-7)
    assert system.steady_state([3])[system.index("x")] == pytest.approx(1.5)
    pccopt.Controller(system, cost=m.x, limits=[pccopt.Limit(m.dx, upper=9)], moves=2).step(
        system.start
    )
    assert printed(m) == before


@pytest.mark.parametrize("solver", [pccopt.Sqp(), pccopt.Ipopt()], ids=repr)
def test_an_optimum_is_reached_where_the_model_has_no_derivatives(solver):
    m = through_a_splitter()  # with no flow, any split will do
    system = system_of(m)
    plan = pccopt.Controller(system, cost=m.x, moves=2, solver=solver).step(system.start).plan
    assert plan.moves == pytest.approx(np.zeros((2, 1)), abs=1e-5)


def test_a_full_mass_matrix_and_no_inputs():
    mass, stiffness = np.array([[2.0, 1], [1, 3]]), np.array([[-1.0, 2], [-2, -1]])
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(range(2), m.time, initialize=1)
    m.dx = DerivativeVar(m.x, wrt=m.time)

    @m.Constraint(range(2), m.time)
    def coupled(m, i, t):
        return sum(mass[i, j] * m.dx[j, t] - stiffness[i, j] * m.x[j, t] for j in range(2)) == 0

    system = pccopt.System(m, m.time, sample=0.2, points=3)
    expected = scipy.linalg.expm(0.4 * np.linalg.solve(mass, stiffness)).sum(axis=1)
    for integrate in (system.simulate, system.rollout):
        assert integrate(system.start, [[], []])[-1, :2] == pytest.approx(expected, rel=1e-7)


def test_a_rod_discretised_in_space_alone():
    m = pyo.ConcreteModel()
    m.time, m.z = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 1))
    m.warmth = pyo.Var(m.z, m.time, initialize=lambda m, z, t: np.sin(np.pi * z))
    m.rate, m.bend = DerivativeVar(m.warmth, wrt=m.time), DerivativeVar(m.warmth, wrt=(m.z, m.z))

    @m.Constraint(m.z, m.time)
    def heat(m, z, t):
        return m.warmth[z, t] == 0 if z in (0, 1) else m.rate[z, t] == m.bend[z, t]

    with pytest.raises(pccopt.InputError, match="bend is a derivative in z"):
        pccopt.System(m, m.time, sample=0.01)
    pyo.TransformationFactory("dae.finite_difference").apply_to(
        m, wrt=m.z, nfe=20, scheme="CENTRAL"
    )
    system = pccopt.System(m, m.time, sample=0.01)
    middle = system.rollout(system.start, [[]] * 5)[-1, system.index("warmth.0.5")]
    assert middle == pytest.approx(np.exp(-0.05 * np.pi**2), rel=2e-3)


def test_parameters_change_without_compiling(tmp_path, monkeypatch):
    monkeypatch.setenv("PCCOPT_CACHE", str(tmp_path))
    m = lag()
    system = system_of(m, points=3)
    system.rollout(system.start, [[3]])
    compiled, pinned = set(tmp_path.iterdir()), system.with_parameters(k=0.5)
    m.k = 5
    assert system.parameters == {"k": 5} and pinned.parameters == {"k": 0.5}
    for each, k in ((system, 5), (pinned, 0.5), (system_of(m, points=3), 5)):
        for integrate in (each.simulate, each.rollout):
            assert integrate(each.start, {"u": [3] * 5})[:, 0] == pytest.approx(
                exact_lag(k), rel=1e-6
            )
    assert set(tmp_path.iterdir()) == compiled and len(compiled) == 1
    with pytest.raises(pccopt.InputError, match="did you mean 'k'"):
        system.with_parameters(kk=1)


FUNCTIONS = {
    "trigonometry": lambda f, x, n: f.sin(x) * f.tan(x / 2) + f.cos(x) + f.tanh(x),
    "logarithms": lambda f, x, n: f.log10(3 + x) + 2**x,
    "a whole power of a negative number": lambda f, x, n: (x - 1) ** n + abs(x - 5),
    "a power of zero": lambda f, x, n: x**1.5 + x**n,
    "a choice": lambda f, x, n: np.where(x <= 9, x, 9) if f is np else pyo.Expr_if(x <= 9, x, 9),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_kernel_and_the_full_nlp_take_any_smooth_function(name):
    function = FUNCTIONS[name]
    m = lag(lambda m, t: m.dx[t] == m.u[t] - function(pyo, m.x[t], m.k + 1))
    m.x[0] = 0
    system = system_of(m, points=3, elements=8)
    solved = scipy.integrate.solve_ivp(
        lambda t, x: 4 - function(np, x, 3), (0, 0.1), [0], rtol=1e-10, atol=1e-12
    )
    assert system.rollout(system.start, [[4]])[0] == pytest.approx(solved.y[:, -1], rel=1e-6)
    controller = pccopt.Controller(system, cost=lambda t: (m.x[t] - 0.25) ** 2, moves=1)
    controller.reset([4])
    problem = controller.problem([0.05])
    plans = [pccopt.Ipopt(each).solve(problem).moves for each in ("shooting", "full")]
    assert plans[0] == pytest.approx(plans[1], abs=1e-3)


def test_sensitivities_match_finite_differences():
    m = klatt_engell.model()
    system = pccopt.System(m, m.time, inputs=[m.flow], disturbances=[m.heat], sample=0.005)
    rows = np.random.default_rng(0).uniform([10, -5000], [60, 0], (4, 2))
    found = system.sensitivities(system.start, rows, parameters=["feed"])

    def difference(start=0, row=0, feed=0):
        up, down = (
            system.with_parameters(feed=5.1 + h * feed).rollout(
                system.start + h * start, rows + h * row
            )
            for h in (1e-4, -1e-4)
        )
        return pytest.approx((up - down) / 2e-4, rel=1e-4, abs=1e-6)

    assert found.to_parameters["feed"] == difference(feed=1)
    for i in range(4):
        assert found.to_start[..., i] == difference(start=np.eye(4)[i])
    for place in np.ndindex(rows.shape):
        nudge = np.zeros_like(rows)
        nudge[place] = 100
        assert 100 * found.to_conditions[:, :, *place] == difference(row=nudge)


def test_a_pivot_that_vanishes_on_the_way():
    """The equations turn with x, so any fixed pivot is zero at some angle. They stay regular."""
    m = lag(lambda m, t: m.dx[t] == m.u[t])
    m.x[0], m.a, m.b = 0, pyo.Var(m.time), pyo.Var(m.time)
    m.first = pyo.Constraint(m.time, rule=lambda m, t: (1 - m.x[t]) * m.a[t] - m.x[t] * m.b[t] == 1)
    m.second = pyo.Constraint(
        m.time, rule=lambda m, t: m.x[t] * m.a[t] + (1 - m.x[t]) * m.b[t] == 0
    )
    system = system_of(m, sample=0.0078125, elements=1, points=1)
    found = system.sensitivities(system.state({"x": 0.984375}), [[1.0]] * 3)
    x = found.states[:, 0]
    length = (1 - x) ** 2 + x**2
    assert x[1] == 1 and found.states[:, system.index("a")] == pytest.approx(
        (1 - x) / length, abs=1e-9
    )
    slope = -1 / length - (1 - x) * (4 * x - 2) / length**2
    assert found.to_start[:, system.index("a"), 0] == pytest.approx(slope, rel=1e-6)


def test_robertsons_stiff_kinetics_from_zero():
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.y = y = pyo.Var(range(3), t, initialize=lambda m, i, t: float(i == 0))
    m.dy = DerivativeVar(y, wrt=t)
    m.first = pyo.Constraint(
        t, rule=lambda m, t: m.dy[0, t] == 1e4 * y[1, t] * y[2, t] - 0.04 * y[0, t]
    )
    m.second = pyo.Constraint(t, rule=lambda m, t: m.dy[0, t] + m.dy[1, t] == -3e7 * y[1, t] ** 2)
    m.total = pyo.Constraint(t, rule=lambda m, t: sum(y[:, t]) == 1)
    system = pccopt.System(m, t, sample=4)
    for integrate in (system.simulate, system.rollout):  # against the well-known values at 40
        assert integrate(system.start, [[]] * 10)[-1] == pytest.approx(
            [0.71583, 9.1855e-6, 0.28416], rel=1e-3
        )


def test_a_state_that_outgrows_its_scale():
    system = system_of(lag(), points=3)
    for integrate in (system.simulate, system.rollout):
        assert integrate(system.start, [[1e9]] * 5)[:, 0] == pytest.approx(
            exact_lag(u=1e9), rel=1e-6
        )


def test_a_controller_warns_of_coarse_collocation():
    m = lag()
    controller = pccopt.Controller(system_of(m, sample=1, elements=1, points=1), cost=m.x, moves=2)
    with pytest.warns(pccopt.RangeWarning, match=r"predicts x = 0.333\d, but .* IDAS gives 0.135"):
        controller.step([1])


def test_steady_states_stable_unstable_and_none():
    m = unstable_cstr.model()
    system = pccopt.System(
        m, m.time, inputs=[m.coolant], disturbances=[m.feed_temperature], sample=0.1
    )
    found = [system.steady_state([300, 350], near=near) for near in (None, {"temperature": 351})]
    assert system.value(m.temperature, found, [300, 350]) == pytest.approx(
        [324.475, 350.006], abs=1e-3
    )
    assert system.value(m.dtemperature, found, [300, 350]) == pytest.approx([0, 0], abs=1e-6)
    with pytest.raises(pccopt.SolveError):
        system_of(lag(lambda m, t: m.dx[t] == m.u[t])).steady_state([1])


def disguised_reactor(seed):
    """The same reactor with its equations and variables in any order and any units."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    starts = {
        "a": 0.9,
        "b": 0.0,
        "hot": 330.0,
        "rate": None,
        "cooled": None,
        "wall": None,
        "u": 300.0,
    }
    units = dict(zip(starts, 10 ** random.uniform(-6, 6, len(starts)) ** bool(seed), strict=True))
    for name in random.permutation(list(starts)):
        start = None if starts[name] is None else starts[name] / units[name]
        m.add_component(name, pyo.Var(m.time, initialize=start))
    m.u.setlb(280 / units["u"]), m.u.setub(305 / units["u"])
    m.da, m.db, m.dhot = DerivativeVar(m.a), DerivativeVar(m.b), DerivativeVar(m.hot)
    for t in m.time:
        units |= {f"d{name}": units[name] for name in ("a", "b", "hot")}
        v = {name: unit * m.component(name)[t] for name, unit in units.items()}
        sides = [
            (v["da"] + v["db"], 1 - v["a"] - v["b"]),
            (v["db"], v["rate"] - v["b"]),
            (v["rate"] * pyo.exp(8750 / v["hot"]), 7.2e10 * v["a"]),
            ((2 + v["a"]) * v["dhot"], 3 * (350 - v["hot"] + 209 * v["rate"] - v["cooled"])),
            (v["cooled"], 4 * (v["hot"] - v["wall"])),
            (v["cooled"], 4.4 * (v["wall"] - v["u"])),
        ]
        random = np.random.default_rng(seed)
        for i in random.permutation(len(sides)):
            left, right = sides[i][:: random.choice([-1, 1])]
            factor = float(10 ** random.uniform(-6, 6))
            m.add_component(
                f"equation_{i}_{t}", pyo.Constraint(expr=factor * left == factor * right)
            )
    system = pccopt.System(m, m.time, inputs=[m.u], sample=0.1)
    price = 10 ** random.uniform(-6, 6)
    controller = pccopt.Controller(
        system,
        cost=lambda t: (
            price * ((units["b"] * m.b[t] - 0.12) ** 2 + 1e-6 * (units["u"] * m.u[t] - 290) ** 2)
        ),
        limits=[pccopt.Limit(m.hot, upper=331 / units["hot"])],
        moves=6,
    )
    rows, names = np.full((4, 1), 295 / units["u"]), ("a", "b", "hot", "rate", "wall")
    columns, sizes = [system.index(name) for name in names], [units[name] for name in names]
    states = [
        system.simulate(system.start, rows)[-1],
        system.rollout(system.start, rows)[-1],
        system.steady_state(rows[0]),
    ]
    return np.array(states)[:, columns] * sizes, controller.step(system.start).plan.moves * units[
        "u"
    ]


@pytest.fixture(scope="module")
def plain_reactor():
    return disguised_reactor(0)


@settings(max_examples=12)
@given(st.integers(1, 10**6))
@pytest.mark.slow
def test_order_and_units_change_nothing(plain_reactor, seed):
    states, moves = disguised_reactor(seed)
    assert states == pytest.approx(plain_reactor[0], rel=1e-6)
    assert moves == pytest.approx(plain_reactor[1], abs=1e-2) and 280.1 < moves[2, 0] < 304.9
