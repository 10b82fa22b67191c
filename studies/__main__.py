"""Run studies and write their tables and figures."""

import argparse
import importlib
from pathlib import Path

from studies.jobs import Runner

HERE = Path(__file__).parent
STUDIES = (
    "modelling",
    "efficiency",
    "learning",
    "control",
    "regret",
    "voyages",
    "convergence",
    "vessel",
    "logs",
    "planning",
    "routes",
    "robustness",
    "solvers",
    "rivals",
    "realtime",
    "speed",
    "systems",
    "release",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"default: {' '.join(STUDIES)}")
    parser.add_argument("--size", choices=("smoke", "standard", "full"), default="standard")
    parser.add_argument("--out", type=Path, help="default: runs/studies-SIZE")
    parser.add_argument("--cache", type=Path, default=HERE / ".cache")
    parser.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    parser.add_argument("--dask", metavar="ADDRESS", help="run the jobs on this Dask scheduler")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(STUDIES):
        parser.error(f"no study {name!r}; choose from {', '.join(STUDIES)}")
    runner = Runner(arguments.cache, workers=arguments.workers, dask=arguments.dask)
    out = arguments.out or Path("runs") / f"studies-{arguments.size}"
    out.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or STUDIES:
        lines = importlib.import_module(f"studies.{name}").run(runner, arguments.size, out)
        command = f"`python -m studies {name} --size {arguments.size}`"
        page = [f"# Study: {name}", f"Written by {command}.", *lines]
        (out / f"{name}.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
        print(f"Wrote {out / name}.md")


if __name__ == "__main__":
    main()
