"""What EMPC gains over each baseline, on routes that do not turn out as forecast."""

from pathlib import Path
from typing import Any

from studies.experiments import routes
from studies.jobs import Runner, job
from studies.tables import mean_and_range, table

CASES: dict[str, tuple[str, dict[str, float]]] = {
    "default route; 30 % at 100 $/t": ("default", {"avoid": 0.3}),
    "eight legs in five days; 25 %, no price": (
        "eight legs, halved",
        {"avoid": 0.25, "co2_price_usd_per_t": 0},
    ),
    "short sea; 380 $/t, a tank of 120 t": (
        "short sea",
        {"co2_price_usd_per_t": 380, "tank_t": 120},
    ),
}
WAYS = ("empc", "constant", "ratio", "waste-heat", "pi", "tracking", "foresight")
WORN = {"active_amine_fraction": 0.8, "wetted_area_factor": 0.7, "boiler_efficiency": 0.75}


def _gains(found: dict[tuple[str, int, str], Any], own: str, cases: list[str], seeds: range) -> str:
    def cell(case: str, way: str) -> str:
        pairs = [(found[case, seed, own], found[case, seed, way]) for seed in seeds]
        more = ((b["at_target_usd"] - a["at_target_usd"]) / a["running_cost_usd"] for a, b in pairs)
        return mean_and_range((100 * each for each in more), ".1f")

    rows = [[way, *(cell(case, way) for case in cases)] for way in WAYS if way != own]
    return table(["", *cases], rows)


def _conduct(name: str, runs: list[dict[str, Any]], tank_t: float) -> list[Any]:
    target = runs[0]["plan"]["target_share"]
    return [
        name,
        mean_and_range((100 * (each["avoided_share"] - target) for each in runs), "+.2f")
        if target
        else "",
        f"{max(each['fullest_tank_t'] for each in runs) / tank_t:.1%}",
        sum(len(each["unmet"]) for each in runs),
        f"{sum(each['failed_solves'] for each in runs)} of {sum(each['solves'] for each in runs)}",
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    cases, seeds = CASES, range(5 if size == "full" else 3)
    if size == "smoke":
        cases, seeds = {"two hours": ("default", {"avoid": 0.3, "hours": 2})}, range(1)
    jobs = {
        (case, seed, way): job(routes.sailed, route=route, task=task, changes={}, by=way, seed=seed)
        for case, (route, task) in cases.items()
        for seed in seeds
        for way in WAYS
    }
    route, task = next(iter(cases.values()))
    wear = {"changes": [{"at_hours": 1 if size == "smoke" else 30, "plant": WORN}]}
    forecast = {"as forecast": {}, "the plant wears at 30 h": wear}
    jobs |= {
        (name, 0, "empc"): job(
            routes.sailed, route=route, task=task, changes=each, by="empc", seed=None
        )
        for name, each in forecast.items()
    }
    found = runner(jobs)
    heads = ["", "points from the target", "fullest tank", "limits missed", "failed solves"]
    conduct = []
    for case, (_, each) in cases.items():
        runs = {way: [found[case, seed, way] for seed in seeds] for way in WAYS}
        rows = [_conduct(way, runs[way], each.get("tank_t", 1000)) for way in WAYS]
        conduct += [f"### {case}", table(heads, rows)]
    against_plan = []
    for name in forecast:
        own = found[name, 0, "empc"]
        costs = [f"{each['running_cost_usd']:,.0f}" for each in (own["plan"], own)]
        against_plan.append([*_conduct(name, [own], 1000), *costs])
    return [
        "## What EMPC gains",
        "How much more each costs than EMPC, net of allowances and at the same target, in per cent "
        f"of EMPC's running cost. Each cell is the mean of {len(seeds)} seeds, with the lowest and "
        f"the highest. Loads wander from the forecast by {routes.LOAD_ERROR}, and given seas by "
        "2 K. The MPCs know the next 15 minutes; the rules and `foresight` know the whole voyage.",
        _gains(found, "empc", list(cases), seeds),
        "The same against `foresight`, the EMPC that knows as much as the rules do.",
        _gains(found, "foresight", list(cases), seeds),
        "## Targets and limits",
        *conduct,
        "## EMPC against its plan",
        "On the first case's route, as it is typed. The worn plant has "
        + ", ".join(f"`{key}` {value}" for key, value in WORN.items())
        + ", of which the controller is not told.",
        table([*heads, "planned running cost, $", "as sailed, $"], against_plan),
    ]
