"""Reading a ship's log, without the slow imports of the plant."""

import pccopt
from pccopt.cli.common import LOG_OPTIONS, Arguments, Output, aligned
from pccopt.voyage.loads import LoadLog


def read_log(path: str, arguments: Arguments, scenario: "pccopt.Scenario | None") -> LoadLog:
    options = {name: getattr(arguments, name) for name in LOG_OPTIONS}
    if scenario is not None and arguments.rated_kw is None:
        options["rated_kw"] = scenario.plant.total_engine_power_kW
    return pccopt.read_log(path, **{k: v for k, v in options.items() if v is not None})


def log(arguments: Arguments) -> Output:
    # The rated power of `paper` is the reader's default.
    scenario = None if arguments.scenario == "paper" else pccopt.Scenario.load(arguments.scenario)
    summary = read_log(arguments.file, arguments, scenario).summary()
    figures = [pair for pair in summary.items() if pair[0] != "notes"]
    return summary, [*summary["notes"], *aligned(figures)]
