"""The time and the memory that long logs take."""

from pathlib import Path

from studies.experiments import logs
from studies.jobs import Runner, job
from studies.tables import machine, table


def run(runner: Runner, size: str, out: Path) -> list[str]:
    most = 50_000 if size == "smoke" else 5_000_000
    lengths = (most // 10, most)
    jobs = {
        f"{layout} {rows}": job(logs.reading, layout=layout, rows=rows)
        for layout in logs.LAYOUTS
        for rows in lengths
    }
    found, rows = runner(jobs, timed=True), []
    for layout in logs.LAYOUTS:
        short, long = (found[f"{layout} {each}"] for each in lengths)
        sizes = [f"{long[key]:.0f}" for key in ("file_mb", "seconds", "megabytes")]
        ratios = [f"{long['seconds'] / other:.1f}" for other in (short["seconds"], long["bare_s"])]
        rows.append([layout, *sizes, *ratios])
    heads = [
        "file, MB",
        "seconds",
        "peak memory, MB",
        "over a tenth of the rows",
        "over a bare pass",
    ]
    return [
        f"{machine()} Each is the whole of `pccopt log` on {most:,} made-up rows. The last two "
        "columns are ratios of times. A bare pass splits the rows with Python's `csv`, and keeps "
        "nothing.",
        table(["layout", *heads], rows),
    ]
