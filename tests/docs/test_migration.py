"""The pages for users of other packages: both versions of each problem give the same inputs."""

import re

import numpy as np
import pytest

from tests.docs.test_docs import ROOT, python_blocks

FROM_DO_MPC = ROOT / "docs" / "how-to" / "from-do-mpc.md"
FROM_PYOMO_MPC = ROOT / "docs" / "how-to" / "from-pyomo-mpc.md"


def run(*blocks):
    exec("\n".join(blocks), names := {})
    return names


def replaced(code, *pairs):
    for old, new in pairs:
        assert old in code
        code = code.replace(old, new)
    return code


@pytest.fixture(scope="module")
def programs():
    """The page's do-mpc program and its pccopt program."""
    pytest.importorskip("do_mpc")
    (theirs,) = re.findall(r"```py\n(.*?)```", FROM_DO_MPC.read_text(encoding="utf-8"), re.DOTALL)
    (ours,) = python_blocks(FROM_DO_MPC)
    return theirs, ours


def agreeing_history(theirs, ours):
    expected = run(theirs)["simulator"].data["_u", "pump"].ravel()
    history = run(ours)["history"]
    assert history["pump"][:20] == pytest.approx(expected, abs=1e-3)
    return history


@pytest.mark.slow
def test_do_mpc_applies_the_same_inputs(programs):
    history = agreeing_history(*programs)
    assert history["level"].max() == pytest.approx(2.05, abs=1e-4)  # the constraint is active
    assert history["level"][10] < 1.95  # the level is lowered before the side stream enters


@pytest.mark.slow
def test_the_rules_for_the_terminal_cost_scaling_and_collocation_reproduce_do_mpc(programs):
    theirs = replaced(
        programs[0],
        ("n_horizon=10, t_step=0.5, collocation_ni=2", "n_horizon=3, t_step=0.5"),
        ("range(11)", "range(4)"),
        ("mterm=(level - 2) ** 2", "mterm=5 * (level - 1.5) ** 2"),
        ("mpc.set_rterm(pump=0.1)", "mpc.set_rterm(pump=0.1); mpc.scaling['_u', 'pump'] = 0.5"),
    )
    terminal_cost = "lambda m, t: 5 * (m.level[t] - 1.5) ** 2 - (m.level[t] - 2) ** 2"
    ours = replaced(
        programs[1],
        ("sample=0.5", "sample=0.5, elements=1"),
        ("moves=10", f"moves=3, terminal_cost={terminal_cost}"),
        ("{m.pump: 0.1}", "{m.pump: 0.1 / 0.5**2}"),
    )
    assert agreeing_history(theirs, ours)["level"].max() < 2


def test_pyomo_contrib_mpc_applies_the_same_inputs():
    found = run(*python_blocks(FROM_PYOMO_MPC))
    assert found["history"]["pump"][:12] == pytest.approx(found["applied"], abs=1e-4)
    assert np.ptp(found["applied"]) > 0.25
