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
    imperfect = result.number("MSE, differential states", "imperfect model")
    assert result.number("MSE, differential states", "supplied model `paper`") < 0.01 * imperfect
    assert (
        min(result.numbers("Reduction, mixed, %")) > 50
    )  # per cent of the error that training removes


def efficiency(result):
    """With little data, the hybrid model beats both of its parts."""
    for case in ("I", "II"):
        hybrid, *networks = (
            result.number(heading, case) for heading in ("MSE, hybrid", "MSE, NN1", "MSE, NN2")
        )
        assert hybrid < min(networks)
    imperfect = result.number("MSE, slow-steaming", "imperfect")
    assert max(result.numbers("MSE, slow-steaming", "hybrid")) < imperfect / 2


def learning(result):
    assert result.number("Error removed, %") > 80
    exact, hybrid, imperfect = (
        abs(result.number("CO₂ avoided, %", model) - 30)
        for model in ("exact", "hybrid", "imperfect")
    )
    assert exact < 0.05 and hybrid < imperfect / 3


def control(result):
    """Perfect foresight bounds the cost from below, and an exact model attains it here."""
    assert min(result.numbers("Regret, %")) > -0.1
    assert result.number("Regret, %", "EMPC, exact, IPOPT") < 1
    assert result.number("Regret, %", "tracking MPC, hybrid, CEM") > 5
    assert result.number("Capture rate, %", "exact model") > 59.9
    assert not any(result.numbers("Failed solves"))


def regret(result):
    assert min(result.numbers("Regret, %")) > -0.1
    assert result.number("Regret, %", "default EMPC") < 1
    assert not any(result.numbers("Failed solves"))


def voyages(result):
    for plant in ("ship", "paper"):
        assert abs(result.number("Increase over full state, %", f"{plant}: Kalman filter")) < 1
    solves = [math.ceil(days * 86_400 / 400) for days in result.numbers("Days")]
    assert result.numbers("Solves") == solves and not any(result.numbers("Solves that failed"))


def convergence(result):
    """One Radau point is implicit Euler, so twice the elements give a quarter of the MSE."""
    one, two, four = result.numbers("MSE against IDAS")[:3]
    assert [one / two, two / four] == pytest.approx([4, 4], rel=0.15)
    capture = result.number("`paper`: capture rate, %", "5")
    assert capture == pytest.approx(REFERENCE_CAPTURE_PERCENT, abs=0.1)


def vessel(result):
    for balance in ("carbon", "water", "amine", "energy"):
        assert max(result.numbers(f"Error in {balance}")) < 1e-6
    # The reference has another chemistry, which leaves the duty as it is.
    for heading, tolerance in (("Reboiler duty, kW", 0.01), ("CO₂ stored, kg/s", 0.1)):
        reference = result.numbers(heading, "reference")
        assert result.numbers(heading, "pccopt, `calibrated`") == pytest.approx(
            reference, rel=tolerance
        )
    assert 0 < result.number("Largest change", "lean loading, mol/mol") < 0.003


def metal(result):
    """Heating the reboiler's solvent and steel alone takes this long, at a duty of 5064 kW."""
    minutes = {m: result.number("Start-up time, min", m) for m in ("solvent", "metal")}
    short_K = 385 - result.number("Reboiler at restart, K", "metal")
    assert minutes["metal"] > short_K * (8000 * 3.8 + 12_000 * 0.5) / 5064 / 60 > 0
    assert minutes["metal"] > minutes["solvent"]


def estimators(result):
    """The reactor's truth is its exact solution, and the amine's is the scenario's change."""
    assert max(result.numbers("Largest error", "MHE")) < 0.2
    assert result.number("Median error", "clipped EKF") > 1
    assert result.number("Settling time, min", "MHE") <= 10


def logs(result):
    """The power is 10 000 + 5000 sin(t / T) kW with noise, whose mean has a closed form."""
    for job in result.jobs("reading"):
        angle = 3600 * job["hours"] / 250_000
        mean_kw = 10_000 + 5000 * (1 - math.cos(angle)) / angle
        assert RATED_KW * job["mean_load"] == pytest.approx(mean_kw, abs=15)


def planning(result):
    """The $/t of a separate implementation, whose chemistry captures somewhat more."""
    ours, reference = (
        result.numbers("Running cost, $/t avoided", model)
        for model in ("pccopt, `calibrated`", "reference")
    )
    assert ours == pytest.approx(reference, rel=0.15)
    (plans,) = result.jobs("planned")
    assert [each["avoided_share"] for each in plans[:2]] == pytest.approx([0.25, 0.35], abs=1e-3)


def transients(result):
    """The simulated voyage starts as often as its plan, and costs about the same."""
    (found,) = result.jobs("against_plan")
    assert found["start_ups"] == found["plan"]["start_ups"] == 1
    assert abs(result.number("Running cost above plan, %")) < 1.5


def routes(result):
    """No rule beats the EMPC that knows as much, and a voyage as forecast follows its plan."""
    for rule in ("constant", "ratio", "waste-heat", "pi", "tracking"):
        _, over_foresight = result.numbers("Two hours", f"`{rule}`")
        assert over_foresight >= 0
    planned = result.number("Planned running cost, $", "as planned")
    assert result.number("Simulated running cost, $", "as planned") == pytest.approx(
        planned, rel=0.01
    )


def forecasts(result):
    """Both EMPCs meet the target, and the optimum in hindsight bounds the cost from below."""
    for name in ("nominal EMPC", "robust EMPC"):
        assert result.number("Largest shortfall, percentage points", name) < 0.5
    assert result.number("Regret, %", "robust EMPC") < result.number("Regret, %", "nominal EMPC")
    assert min(result.numbers("Regret, %")) > -0.5 and not any(result.numbers("Failed solves"))


def robustness(result):
    """Both methods solve every instance, to the same optimum."""
    assert (
        result.cells("Failed solves", "all") == result.cells("Better optimum", "all") == ["0 / 0"]
    )


def solvers(result):
    assert max(result.numbers("Objective gap, $/s")) < 1e-6 and not any(
        result.numbers("Failed solves")
    )


def rivals(result):
    """Both rivals, with their own transcriptions, reach our optimum on every instance."""
    assert set(result.cells("Same optimum")) == {"2 of 2"}
    assert max(result.numbers("Objective gap")) < 1e-4 and set(result.cells("Failed solves")) == {
        "0 / 0"
    }


def rivals_ship(result):
    assert (
        set(result.cells("Same optimum")) == {"1 of 1"}
        and max(result.numbers("Objective gap")) < 1e-6
    )


def robust_rivals(result):
    """do-mpc's own tree, from other equations, has our optimum at every step."""
    assert result.cells("Same optimum") == ["2 of 2", "2 of 2"]
    assert (
        set(result.cells("Failed solves")) == {"0 / 0 / 0"}
        and max(result.numbers("Failed steps")) == 0
    )


def realtime(result):
    assert abs(result.number("Extra cost, %")) < 1 and result.number("Failed solves") == 0
    # The reward is minus a sum of squares.
    others = [
        result.number(agent) for agent in ("Return, random actions", "Return, initial inputs held")
    ]
    assert max(others) / 10 < result.number("Return, MPC") < 0


def speed(result):
    assert 0 < max(result.numbers("MSE against IDAS")) < 1e-6


def systems(result):
    """The closed loop is do-mpc's, whose equations are written separately."""
    assert (
        max(result.numbers("Difference in B, mol/l")) < 1e-5
        and max(result.numbers("Difference in temperature, K")) < 0.01
    )
    assert not any(result.numbers("Failed solves") + result.numbers("Constraints violated"))


def release(result):
    """Release 2 reaches the same optima, and ten times the intervals need more memory."""
    for label in ("klatt-engell (tracking)", "klatt-engell, 200 intervals of 1 sample"):
        assert result.cells("Same optimum", label) == ["2 of 2"]
    assert (
        set(result.cells("Failed solves")) == {"0 / 0"}
        and 1 < result.number("Memory ratio, current") <= 12
    )


def sizing(result):
    """No neighbour is cheaper by the planner, and the dynamic plant meets the target."""
    (found,) = result.jobs("checked_design")
    extras = [each for pair in found["neighbours"].values() for each in pair if each is not None]
    assert len(extras) >= 10 and min(extras) > -0.1
    assert result.number("Simulated CO₂ avoided, %") == pytest.approx(30, abs=0.1)
    assert result.number("Simulated cost, $/t") == pytest.approx(
        result.number("Planned cost, $/t"), rel=0.02
    )
