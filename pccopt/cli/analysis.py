"""The commands that examine the plant and the solvers."""

from typing import Any

import pccopt
from pccopt.cli import options
from pccopt.cli.options import Arguments, Output
from pccopt.errors import suggest
from pccopt.files import refuse_existing, write_json
from pccopt.plant.packing import warn_of_flooding
from pccopt.voyage.benchmark import standard_solvers
from pccopt.voyage.hybrid_model import load_model

_STEADY_KEYS = (
    "load", "solvent_flow_m3_per_s", "fuel_flow_kg_per_s", "seawater_flow_m3_per_s", "capture_rate",
    "reboiler_temperature_K", "cost_usd_per_s", "fuel_floor_usd_per_s", "co2_released_kg_per_s",
    "reboiler_duty_kW", "lean_loading", "rich_loading", "vapour_fraction", "absorber_flooding",
    "carbon_balance_error", "energy_balance_error",
)  # fmt: skip


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, "steady", steady)
    options.add_model(parser, "exact")
    parser.add_argument("--load", type=float, default=0.55)
    parser.add_argument(
        "--inputs",
        type=options.numbers,
        metavar="SOLVENT,FUEL,SEAWATER",
        help="default: the economic optimum",
    )

    parser = options.add_command(commands, "validate", validate, scenario=False)
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--chemistry", choices=("refined", "paper"), default="refined")
    options.add_out(parser, "folder for parity.png (default: a new one under runs/)")

    parser = options.add_command(commands, "bench", bench)
    options.add_model(parser, "hybrid")
    parser.add_argument("--horizons", type=options.integers, default=[5, 10, 15, 20], metavar="N,N")
    parser.add_argument("--hold", type=int, default=1, metavar="N")
    parser.add_argument(
        "--solvers",
        type=options.names,
        metavar="NAMES",
        help=f"default: {','.join(standard_solvers(1))}",
    )
    parser.add_argument("--instances", type=int, default=3, metavar="N")
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="for each sampler")
    options.add_seed(parser)
    options.add_out(
        parser, "folder for bench.json and profile.png (default: a new one under runs/)"
    )


def steady(arguments: Arguments) -> Output:
    """Find a steady state, or the cheapest one."""
    scenario = pccopt.Scenario.load(arguments.scenario)
    model = load_model(arguments.model, scenario)
    found = pccopt.steady_state(scenario, arguments.load, arguments.inputs, model=model)
    model.check_range(found.state)
    for column in ("absorber", "desorber"):
        warn_of_flooding(column, found.values[f"{column}_flooding"])
    result = {key: found.values[key] for key in _STEADY_KEYS}
    lines = options.aligned(list(result.items())) + [f"Unmet: {text}" for text in found.unmet]
    return {**result, "unmet": found.unmet}, lines


def validate(arguments: Arguments) -> Output:
    """Compare the properties and the absorber with measured data."""
    from pccopt.drawing import save
    from pccopt.io.parity import parity_figure

    picture = (arguments.out or options.new_folder("validate")) / "parity.png"
    refuse_existing(picture, arguments.overwrite)
    results = {
        name: pccopt.validate(name, chemistry=arguments.chemistry) for name in arguments.files
    }
    save(parity_figure(results), picture)
    files = {name: result.summary() for name, result in results.items()}
    keys = ("points", "left_out", "mean_error", "measure")
    rows = [
        ("file", *keys),
        *((name, *(each[key] for key in keys)) for name, each in files.items()),
    ]
    return {"files": files, "out": str(picture)}, [
        *options.aligned(rows),
        f"Parity plots are in {picture}",
    ]


def bench(arguments: Arguments) -> Output:
    """Compare the solvers on the same recorded instances."""
    scenario = pccopt.Scenario.load(arguments.scenario)
    model, solvers = load_model(arguments.model, scenario), standard_solvers(arguments.seeds)
    for name in arguments.solvers or ():
        if name not in solvers:
            raise pccopt.InputError(f"no solver {name!r}; {suggest(name, solvers)}")
    chosen = {name: solvers[name] for name in arguments.solvers or solvers}
    out = arguments.out or options.new_folder("bench")
    refuse_existing(out, arguments.overwrite)
    records = pccopt.Records()
    for moves in arguments.horizons:
        instances = pccopt.record_instances(
            scenario,
            model,
            moves=moves,
            hold=arguments.hold,
            count=arguments.instances,
            seed=arguments.seed,
        )
        records += pccopt.benchmark(scenario, instances, chosen, progress=not arguments.json)
        write_json(out / "bench.json", {"format": 1, "table": records.table(), "records": records})
    records.plot(out / "profile.png")
    table = records.table()
    lines = options.aligned([list(table[0]), *(list(row.values()) for row in table)])
    return {"table": table, "out": str(out)}, [*lines, f"Every solve and profile.png are in {out}"]
