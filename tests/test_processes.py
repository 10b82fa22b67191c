"""Copies, pickles, threads and other processes."""

import copy
import functools
import gc
import io
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import distributed
import joblib
import numpy as np
import pyomo.environ as pyo
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pccopt
from pccopt import blocks
from pccopt.examples import klatt_engell
from pccopt.process_state import muted_stderr
from tests.plant.helpers import (
    COARSE,
    ONE_LAYER,
    PAPER_GIVEN,
    VESSEL_GIVEN,
    discretise,
    host,
    solve,
    worst_residual,
    write_network,
)
from tests.pyomo_solver.test_solver import hs71


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


GIVEN = PAPER_GIVEN | VESSEL_GIVEN


QUICK = (blocks.Plant, blocks.Absorber, blocks.MakeUpTank, blocks.CO2Tank)


@pytest.mark.parametrize(
    "kind", [pytest.param(each, marks=[pytest.mark.study] * (each not in QUICK)) for each in GIVEN]
)
def test_a_block_is_sent_before_and_after_it_is_used(kind):
    m = host(dynamic=True)
    m.unit = kind(m.time, ONE_LAYER if kind in PAPER_GIVEN else COARSE)
    m = pickled(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    for name in GIVEN[kind]:
        m.unit.component(name).fix()
    m.unit.initialize()
    twin = pickled(copy.deepcopy(m))
    values = [[v.value for v in each.component_data_objects(pyo.Var)] for each in (m, twin)]
    assert values[0] == values[1] and worst_residual(twin) < 1e-6


@pytest.mark.parametrize("send", [pickled, copy.deepcopy, lambda m: m.clone()])
@pytest.mark.slow
def test_networks_and_their_solver_are_sent(tmp_path, small, state, jumps, send):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("pccopt.ipopt", options={"tol": 1e-9})
    m.x = pyo.Var([0, 1], initialize=0.3)
    m.x.fix()
    m.net = blocks.Network(write_network(tmp_path / "net.onnx", "Relu"), m.x)
    m.plant = blocks.Trajectory(small, state, jumps[:1])
    solver.solve(m)
    twin, before = send(m), pyo.value(m.net.outputs[0])
    twin.x.fix(-1), twin.plant.load.fix(0.5)
    twin.net.initialize(), twin.plant.initialize(state)
    assert worst_residual(twin) < 1e-6 and pyo.value(m.net.outputs[0]) == before
    pyo.assert_optimal_termination(pickled(solver).solve(twin))


@functools.cache
def reactor():
    m = klatt_engell.model()
    return m, pccopt.System(
        m, m.time, inputs=[m.flow, m.heat], disturbances=[m.set_point], sample=0.005
    )


def reactor_controller(solver):
    m, system = reactor()
    limits = [pccopt.Limit(m.reactor, upper=140, penalty=100)]
    return pccopt.Controller(system, cost=m.cost, limits=limits, moves=5, solver=solver)


@pytest.mark.parametrize("send", [pickled, copy.deepcopy])
@pytest.mark.parametrize(
    "solver",
    [
        pccopt.Sqp(),
        pccopt.Ipopt(),
        pccopt.Ipopt("full"),
        pccopt.RealTimeIteration(),
        pccopt.CrossEntropy(),
    ],
    ids=repr,
)
def test_a_users_controller_goes_on_where_it_was(solver, send):
    controller = reactor_controller(copy.deepcopy(solver))
    start = controller.model.start
    for _ in range(2):
        twin = send(controller)
        assert twin.step(start, 0.6).inputs == pytest.approx(controller.step(start, 0.6).inputs)
    states = twin.model.simulate(start, [[20, -100, 0.6]])
    assert twin.model.value("cost", states, [20, -100, 0.6]) == pytest.approx(
        (states[0, 1] - 0.6) ** 2
    )
    pccopt.Controller(twin.model, cost="cost", moves=2).step(start, 0.6)


@pytest.mark.slow
def test_the_ships_models_and_controllers_go_on_where_they_were(paper, small, state, jumps):
    for model in (small, pccopt.Simulator(paper)):
        expected = model.rollout(state, jumps[:2])
        assert pickled(model).rollout(state, jumps[:2]) == pytest.approx(expected, rel=1e-12)
    for kind in (pccopt.EconomicMPC, pccopt.TrackingMPC):
        controller = kind(paper, small, moves=2, hold=3)
        controller.step(state, 0.55)
        twin = pickled(controller)
        assert twin.step(state, 0.6).inputs == pytest.approx(controller.step(state, 0.6).inputs)
    problem = controller.problem(state, 0.6)
    assert pccopt.Sqp().solve(pickled(problem)).moves == pytest.approx(
        pccopt.Sqp().solve(problem).moves
    )


def test_a_filter_goes_on_where_it_was(paper):
    paper = paper.replace(plant={"layers": 1})
    exact = pccopt.PhysicalModel.exact(paper)
    estimator = pccopt.KalmanFilter(exact, adapt=["wetted_area_factor"])
    runs = []
    for send in (lambda each: each, pickled):
        parts = send((pccopt.EconomicMPC(paper, exact, moves=2, hold=2), estimator))
        run = send(pccopt.closed_loop(paper, parts[0], hours=0.05, estimator=parts[1]))
        runs.append(run.trajectory["co2_released_kg_per_s"])
    assert runs[1] == pytest.approx(runs[0])


@pytest.mark.slow
def test_two_threads_simulate_and_solve_at_once(paper, small, state, jumps, solver):
    plant = pccopt.Simulator(paper)

    def work(load):
        m = hs71()
        m.least = 40 * load
        log = io.StringIO()
        type(solver)().solve(m, tee=log)
        assert log.getvalue().count("EXIT") == 1
        controller = pccopt.EconomicMPC(paper, small, moves=3, hold=5, solver=pccopt.Ipopt())
        inputs = controller.step(state, load).inputs
        inputs += pccopt.EconomicMPC(paper, small, moves=3, hold=5).step(state, load).inputs
        return [pyo.value(m.goal), *inputs, *plant.rollout(state, jumps[:4] * [1, 1, 1, load])[-1]]

    loads, stream = [0.5, 0.6, 0.7, 0.8], sys.stderr
    with threadpool_limits(2, user_api="blas"):
        with ThreadPoolExecutor(2) as pool:
            together = list(pool.map(work, loads))
        assert (
            max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
            == 2
        )
    assert sys.stderr is stream and gc.isenabled()
    assert np.array(together) == pytest.approx(
        np.array(list(map(work, loads))), rel=1e-4, abs=1e-12
    )


def test_a_muted_thread_mutes_no_other(capsys):
    with muted_stderr(), ThreadPoolExecutor(1) as pool:
        print("own", file=sys.stderr)
        pool.submit(lambda: print("other", file=sys.stderr)).result()
    assert capsys.readouterr().err == "other\n"


def first_move(controller, set_point, fatal=None):
    if fatal is not None and not fatal.exists():
        fatal.touch()
        os._exit(1)
    return copy.deepcopy(controller).step(controller.model.start, set_point).inputs, os.getpid()


@pytest.mark.study
def test_a_sweep_on_dask_loses_a_worker_and_no_result(tmp_path):
    controller, points = reactor_controller(pccopt.Sqp()), np.linspace(0.5, 1, 8)
    expected = [first_move(controller, each)[0] for each in points]
    options = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        fatal = [tmp_path / "died" if i == 5 else None for i in range(len(points))]
        futures = client.map(first_move, [controller] * len(points), points, fatal, pure=False)
        moves, processes = zip(*(each.result(timeout=200) for each in futures), strict=True)
    assert (tmp_path / "died").exists() and os.getpid() not in processes
    assert np.array(moves) == pytest.approx(np.array(expected))


def capture_at(m, load):
    m.plant.load.fix(load)
    solve(m)
    return pyo.value(m.plant.capture_rate[40])


@pytest.mark.study
def test_joblib_sends_a_flowsheet():
    m = host(dynamic=True)
    m.plant = blocks.Plant(m.time, ONE_LAYER)
    discretise(m)
    for name in GIVEN[blocks.Plant]:
        m.plant.component(name).fix()
    m.plant.initialize()
    m.plant.fix_initial_state()
    found = joblib.Parallel(2)(joblib.delayed(capture_at)(m, load) for load in (0.5, 0.7))
    assert found == pytest.approx([capture_at(m.clone(), load) for load in (0.5, 0.7)])
