"""What the result of each study must satisfy at its smoke size. No check is of a time."""

import json
import math
import re

import pytest

from studies.experiments.logs import RATED_KW

# The `paper` plant at one steady state, from the independent calculation in tests/plant.
REFERENCE_CAPTURE_PERCENT = 64.27


class Result:
    """A study's page, as tables of text, and the results of its jobs."""

    def __init__(self, page, cache):
        self._cache, self._tables = cache, []
        for block in re.findall(r"(?m)(?:^\|.*\n)+", page):
            heads, _, *rows = ([c.strip() for c in r.split("|")[1:-1]] for r in block.splitlines())
            self._tables.append((heads, rows))

    def cells(self, heading, *labels):
        """Under a heading, in every table that has it, of the rows that have all the labels."""
        found = [
            row[heads.index(heading)]
            for heads, rows in self._tables
            for row in rows
            if heading in heads and {*labels} <= {*row}
        ]
        assert found, f"the page has no {heading!r} for {labels}"
        return found

    def numbers(self, heading, *labels):
        """The first number in each of those cells."""
        cells = self.cells(heading, *labels)
        return [float(re.match(r"[-+\d.e]+", cell.replace(",", ""))[0]) for cell in cells]

    def number(self, heading, *labels):
        (found,) = self.numbers(heading, *labels)
        return found

    def jobs(self, function):
        found = [json.loads(path.read_text()) for path in self._cache.glob(f"{function}-*.json")]
        assert found, f"no job ran {function}"
        return found


def modelling(result):
    imperfect = result.number("MSE x", "imperfect model")
    assert result.number("MSE x", "shipped `paper`") < 0.01 * imperfect
    assert min(result.numbers("mixed")) > 50  # per cent of the error that training removes


def efficiency(result):
    """With little data, the hybrid model beats both of its parts."""
    for case in ("I", "II"):
        hybrid, *networks = (result.number(kind, case) for kind in ("hybrid", "NN1", "NN2"))
        assert hybrid < min(networks)
    imperfect = result.number("slow-steaming", "imperfect")
    assert max(result.numbers("slow-steaming", "hybrid")) < imperfect / 2


def learning(result):
    assert result.number("removed, %") > 80
    exact, hybrid, imperfect = (
        abs(result.number("avoided, %", model) - 30) for model in ("exact", "hybrid", "imperfect")
    )
    assert exact < 0.05 and hybrid < imperfect / 3


def control(result):
    """Perfect foresight bounds the cost from below, and an exact model attains it here."""
    assert min(result.numbers("over the bound, %")) > -0.1
    assert result.number("over the bound, %", "EMPC, exact, IPOPT") < 1
    assert result.number("over the bound, %", "MPC, hybrid, CE") > 5
    assert result.number("capture, %", "worn: exact") > 59.9
    assert not any(result.numbers("failed solves"))


def regret(result):
    assert min(result.numbers("regret, %")) > -0.1
    assert result.number("regret, %", "default EMPC") < 1
    assert not any(result.numbers("failed solves"))


def voyages(result):
    for plant in ("ship", "paper"):
        assert abs(result.number("over full state, %", f"{plant}: Kalman filter")) < 1
    solves = [math.ceil(days * 86_400 / 400) for days in result.numbers("days")]
    assert result.numbers("solves") == solves and not any(result.numbers("failed"))


def convergence(result):
    """One Radau point is implicit Euler, so twice the elements give a quarter of the MSE."""
    one, two, four = result.numbers("MSE against IDAS")[:3]
    assert [one / two, two / four] == pytest.approx([4, 4], rel=0.15)
    capture = result.number("paper: capture, %", "5")
    assert capture == pytest.approx(REFERENCE_CAPTURE_PERCENT, abs=0.1)


def vessel(result):
    for balance in ("carbon", "water", "amine", "energy"):
        assert max(result.numbers(balance)) < 1e-6
    # The prototype has another chemistry, which leaves the duty as it is.
    for heading, tolerance in (("duty, kW", 0.01), ("stored, kg/s", 0.1)):
        prototype = result.numbers(heading, "prototype")
        assert result.numbers(heading, "calibrated") == pytest.approx(prototype, rel=tolerance)
    assert 0 < result.number("worst", "lean loading") < 0.003


def metal(result):
    """Heating the reboiler's solvent and steel alone takes this long, at a duty of 5064 kW."""
    minutes = {m: result.number("start-up time, min", m) for m in ("solvent", "metal")}
    short_K = 385 - result.number("reboiler at the start, K", "metal")
    assert minutes["metal"] > short_K * (8000 * 3.8 + 12_000 * 0.5) / 5064 / 60 > 0
    assert minutes["metal"] > minutes["solvent"]


def estimators(result):
    """The reactor's truth is its exact solution, and the amine's is the scenario's change."""
    assert max(result.numbers("worst error", "MHE")) < 0.2
    assert result.number("median error", "clipped EKF") > 1
    assert result.number("minutes to follow", "MHE") <= 10


def logs(result):
    """The power is 10 000 + 5000 sin(t / T) kW with noise, whose mean has a closed form."""
    for job in result.jobs("reading"):
        angle = 3600 * job["hours"] / 250_000
        mean_kw = 10_000 + 5000 * (1 - math.cos(angle)) / angle
        assert RATED_KW * job["mean_load"] == pytest.approx(mean_kw, abs=15)


def planning(result):
    """The $/t of a separate prototype, whose chemistry captures somewhat more."""
    assert result.numbers("calibrated") == pytest.approx(result.numbers("prototype"), rel=0.15)
    (plans,) = result.jobs("planned")
    assert [each["avoided_share"] for each in plans[:2]] == pytest.approx([0.25, 0.35], abs=1e-3)


def transients(result):
    """The simulated voyage starts as often as its plan, and costs about the same."""
    (found,) = result.jobs("against_plan")
    assert found["start_ups"] == found["plan"]["start_ups"] == 1
    assert abs(result.number("running cost, %")) < 1.5


def routes(result):
    """No rule beats the EMPC that knows as much, and a voyage as forecast follows its plan."""
    for rule in ("constant", "ratio", "waste-heat", "pi", "tracking"):
        _, over_foresight = result.numbers("two hours", rule)
        assert over_foresight >= 0
    planned = result.number("planned running cost, $", "as forecast")
    assert result.number("as sailed, $", "as forecast") == pytest.approx(planned, rel=0.01)


def forecasts(result):
    """Both EMPCs meet the target, and the optimum in hindsight bounds the cost from below."""
    for name in ("nominal EMPC", "robust EMPC"):
        assert result.number("worst shortfall, points", name) < 0.5
    assert result.number("regret, %", "robust EMPC") < result.number("regret, %", "nominal EMPC")
    assert min(result.numbers("regret, %")) > -0.5 and not any(result.numbers("failed solves"))


def robustness(result):
    """Both methods solve every instance, to the same optimum."""
    assert result.cells("failures", "all") == result.cells("better plan", "all") == ["0 / 0"]


def solvers(result):
    assert max(result.numbers("gap, $/s")) < 1e-6 and not any(result.numbers("failed"))


def rivals(result):
    """Both rivals, with their own transcriptions, reach our optimum on every instance."""
    assert set(result.cells("same optimum")) == {"2 of 2"}
    assert max(result.numbers("gap")) < 1e-4 and set(result.cells("failed")) == {"0 / 0"}


def rivals_ship(result):
    assert set(result.cells("same optimum")) == {"1 of 1"} and max(result.numbers("gap")) < 1e-6


def robust_rivals(result):
    """do-mpc's own tree, from other equations, has our optimum at every step."""
    assert result.cells("same optimum") == ["2 of 2", "2 of 2"]
    assert set(result.cells("failed")) == {"0 / 0 / 0"} and max(result.numbers("failed steps")) == 0


def realtime(result):
    assert abs(result.number("extra cost, %")) < 1 and result.number("failed") == 0
    # The reward is minus a sum of squares.
    others = [result.number(agent) for agent in ("random agent", "first inputs held")]
    assert max(others) / 10 < result.number("MPC") < 0


def speed(result):
    assert 0 < max(result.numbers("MSE against IDAS")) < 1e-6


def systems(result):
    """The closed loop is do-mpc's, whose equations are written separately."""
    assert max(result.numbers("B, mol/l")) < 1e-5 and max(result.numbers("reactor, K")) < 0.01
    assert not any(result.numbers("failed") + result.numbers("limits missed"))


def release(result):
    """Release 2 reaches the same optima, and ten times the intervals need more memory."""
    for label in ("klatt-engell (tracking)", "klatt-engell, 200 of 1"):
        assert result.cells("same optimum", label) == ["2 of 2"]
    assert set(result.cells("failed")) == {"0 / 0"} and 1 < result.number("memory") <= 12


def sizing(result):
    """No neighbour is cheaper by the planner, and the dynamic plant meets the target."""
    (found,) = result.jobs("checked_design")
    extras = [each for pair in found["neighbours"].values() for each in pair if each is not None]
    assert len(extras) >= 10 and min(extras) > -0.1
    assert result.number("avoided when sailed, %") == pytest.approx(30, abs=0.1)
    assert result.number("sailed $/t") == pytest.approx(result.number("planned $/t"), rel=0.02)
