"""Designs of the example ships, against their neighbours and on the dynamic plant."""

from pathlib import Path
from typing import Any

from studies.experiments import sizing
from studies.jobs import Runner, job
from studies.tables import machine, table

# Each with its ship, its target and its price of CO2 in $/t.
CASES = {
    "container": ("container", 0.3, None),
    "feeder": ("feeder", 0.5, None),
    "tanker": ("tanker", 0.1, None),
    "container, 500 $/t": ("container", None, 500.0),
}


def _neighbours(result: dict[str, Any], key: str) -> str | None:
    extras = result["neighbours"].get(key)
    return extras and " / ".join(
        "infeasible" if each is None else f"{each:+.2f}" for each in extras
    )


def run(runner: Runner, size: str, out: Path) -> list[str]:
    route = "short" if size == "smoke" else "round trip"
    cases = dict(list(CASES.items())[: 1 if size == "smoke" else None])
    found = runner({
        name: job(
            sizing.checked_design, ship=ship, route=route, avoid=avoid, co2_price_usd_per_t=price
        )
        for name, (ship, avoid, price) in cases.items()
    })  # fmt: skip
    results = list(found.values())
    keys = list(results[0]["planned"]["design"])
    figures = {
        "target for CO₂ avoided, %": ("target_share", 100),
        "capital cost (CAPEX), M$": ("capital_usd", 1e-6),
        "total cost, $/t avoided": ("total_usd_per_t_avoided", 1),
    }
    designs: list[list[Any]] = [
        [f"`{key}`", *(f"{r['planned']['design'][key]:g}" for r in results)] for key in keys
    ]
    designs += [
        [label, *(r["planned"][key] and float(factor * r["planned"][key]) for r in results)]
        for label, (key, factor) in figures.items()
    ]
    designs.append(["CPU time, s", *(f"{r['cpu_s']:.0f}" for r in results)])
    sailed = [
        [
            name,
            *(f"{100 * r[kind]['avoided_share']:.2f}" for kind in ("planned", "sailed")),
            *(f"{r[kind]['usd_per_t_avoided']:.1f}" for kind in ("planned", "sailed")),
            f"{100 * r['sailed']['fullest_tank_t'] / r['planned']['design']['tank_t']:.1f}",
            r["sailed"]["failed_solves"],
            len(r["sailed"]["unmet"]),
        ]
        for name, r in found.items()
    ]
    heads = ["Design", "Planned CO₂ avoided, %", "Simulated CO₂ avoided, %", "Planned cost, $/t"]
    heads += [
        "Simulated cost, $/t",
        "Highest tank level, %",
        "Failed solves",
        "Constraints violated",
    ]
    legs = ", ".join(f"{leg['hours']} h at {leg['load']:g}" for leg in sizing.ROUTES[route])
    return [
        "`design_plant` sizes a capture plant for each example ship, to meet a target for the CO₂ "
        "avoided or to suit a carbon price. The route's legs, with their engine loads, are "
        f"{legs}. The CO₂ tank is emptied once, at the end. Each ship has its own prices, unless "
        "a heading gives the carbon price.",
        "## The designs",
        "Each size is named by its key in the scenario file, which ends in its unit. The CPU time "
        "is that of `design_plant`, and a ship's first design also builds its equations. "
        f"{machine()}",
        table(["Quantity", *found], designs),
        "## Changing one size by 10 %",
        "Each size in turn is made 10 % smaller / larger, and `plan_voyage` plans the route "
        "again. The table gives the rise in the total annual cost, as a percentage of that cost "
        'before savings. At an optimum, no change lowers the cost. "Infeasible" means that the '
        "plant cannot reach the target.",
        table(["Size", *found], [[f"`{k}`", *(_neighbours(r, k) for r in results)] for k in keys]),
        "## Closed-loop simulation",
        "Economic MPC controls the dynamic model of each design over one pass of the route. The "
        "cost is the running cost per tonne of CO₂ avoided. Any violated constraint is listed "
        "below the table.",
        table(heads, sailed),
        "\n".join(
            f"- {name}: {text}." for name, r in found.items() for text in r["sailed"]["unmet"]
        )
        or "No constraint was violated.",
    ]
