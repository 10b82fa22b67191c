"""A long run: `python -m tests.differential 2000 outcomes.jsonl`. It resumes from that file."""

import argparse
import collections
import json
import logging
import time
import traceback
from pathlib import Path

from .comparison import compare

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("models", type=int)
parser.add_argument("log", type=Path)
parser.add_argument("--first", type=int, default=0, help="the first seed")
arguments = parser.parse_args()
logging.disable(logging.WARNING)

lines = arguments.log.read_text().splitlines() if arguments.log.exists() else []
outcomes = {record["seed"]: record["outcome"] for record in map(json.loads, lines)}
for seed in range(arguments.first, arguments.first + arguments.models):
    if seed not in outcomes:
        began, details = time.perf_counter(), {}
        try:
            outcomes[seed] = compare(seed)
        except Exception:
            outcomes[seed], details = "FAILED", {"error": traceback.format_exc(limit=-2)}
        record = {"seed": seed, "outcome": outcomes[seed], "time_s": time.perf_counter() - began}
        with arguments.log.open("a") as file:
            print(json.dumps(record | details), file=file)
for outcome, count in collections.Counter(outcomes.values()).most_common():
    print(f"{count:6} {outcome}")
raise SystemExit("FAILED" in outcomes.values())
