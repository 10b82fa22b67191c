"""Synthetic logs of any length, and the time and memory to read them."""

import csv
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from studies.experiments.command import time_and_memory

LAYOUTS = ("one engine", "four engines among 12 columns, in German", "a row for each of ten tags")
_ROWS_AT_ONCE = 100_000
RATED_KW = 20_000


def _lines(layout: str, first: int, count: int) -> Iterator[str]:
    random, rows = np.random.default_rng(first), np.arange(first, first + count)
    seconds = rows // 10 if layout == LAYOUTS[2] else rows
    stamps = (np.datetime64("2025-01-13T00:00:00") + 5 * seconds).astype(str).tolist()
    powers = (10_000 + 5000 * np.sin(seconds / 5e4) + random.normal(0, 50, count)).tolist()
    for row, stamp, kw in zip(rows.tolist(), stamps, powers, strict=True):
        if layout == LAYOUTS[0]:
            yield f"{stamp}Z,{kw:.1f},{kw / 800:.2f}\n"
        elif layout == LAYOUTS[1]:
            when = f"{stamp[8:10]}.{stamp[5:7]}.{stamp[:4]} {stamp[11:]}"
            engines = [f"{kw / 4 + each:.1f}" if row % 9973 else "-999" for each in range(4)]
            others = [f"{kw / size:.2f}" for size in (800, 120, 900, 31, 47, 2000)]
            yield f"{when};{';'.join([*engines, *others]).replace('.', ',')};See\n"
        else:
            tag, unit = ("ME.power", "kW") if row % 10 == 0 else (f"TI{row % 10}00", "degC")
            yield f"{stamp}Z,{tag},{kw if unit == 'kW' else kw / 40:.1f},{unit}\n"


def reading(layout: str, rows: int) -> dict[str, float]:
    """The whole command, and beside it one pass of Python's own CSV reader."""
    motors = ";".join(f"Motor {number} Leistung (kW)" for number in range(1, 5))
    heads = (
        "time,ME power (kW),Speed (kn)",
        f"Zeit;{motors};Fahrt;Drehzahl;Tiefgang;Abgas;Kurs;Wind;Modus",
        "time,tag,value,unit",
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        with path.open("w") as file:
            file.write(heads[LAYOUTS.index(layout)] + "\n")
            for first in range(0, rows, _ROWS_AT_ONCE):
                file.writelines(_lines(layout, first, min(_ROWS_AT_ONCE, rows - first)))
        began = time.perf_counter()
        with path.open() as file:
            sum(1 for _ in csv.reader(file, delimiter=";" if layout == LAYOUTS[1] else ","))
        bare_s, file_mb = time.perf_counter() - began, path.stat().st_size / 1e6
        words = ["log", "log.csv", "--rated-kw", str(RATED_KW)]
        seconds, megabytes = time_and_memory(words, folder)
        summary = json.loads(Path(folder, "result.json").read_text())
    measured = {"seconds": seconds, "megabytes": megabytes, "bare_s": bare_s, "file_mb": file_mb}
    return measured | {key: summary[key] for key in ("hours", "mean_load")}
