"""The time and the memory that long logs take."""

from pathlib import Path

from studies.experiments import logs
from studies.jobs import Runner, job
from studies.tables import machine, table
from studies.wording import bullets

LABELS = (
    "one engine, 3 columns",
    "four engines, 12 columns, German headings and numbers",
    "long format: a row for each of ten tags",
)


def run(runner: Runner, size: str, out: Path) -> list[str]:
    most = 50_000 if size == "smoke" else 5_000_000
    lengths = (most // 10, most)
    jobs = {
        f"{layout} {rows}": job(logs.reading, layout=layout, rows=rows)
        for layout in logs.LAYOUTS
        for rows in lengths
    }
    found, rows = runner(jobs, timed=True), []
    for layout, label in zip(logs.LAYOUTS, LABELS, strict=True):
        short, long = (found[f"{layout} {each}"] for each in lengths)
        sizes = [f"{long[key]:.0f}" for key in ("file_mb", "seconds", "megabytes")]
        ratios = [f"{long['seconds'] / other:.1f}" for other in (short["seconds"], long["bare_s"])]
        rows.append([label, *sizes, *ratios])
    heads = ["Layout", "File size, MB", "Time, s", "Peak memory, MB"]
    heads += ["Time relative to a tenth of the rows", "Time relative to `csv.reader`"]
    return [
        f"Each row is the whole command on a synthetic log of {most:,} rows. {machine()}",
        bullets(
            "The time relative to a tenth of the rows is 10 if the time grows linearly.",
            "The last column compares the command with one pass of Python's `csv.reader` that "
            "splits the rows and keeps nothing.",
        ),
        table(heads, rows),
    ]
