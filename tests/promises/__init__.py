"""Describes a release, and compares today's code with that. See docs/contributing.md.

These modules also run under each release's own code, so they use its public names alone.
"""

import json
from pathlib import Path

RELEASED = Path(__file__).parents[1] / "released"


def records(kind):
    """Each release's record of this kind, by its version."""
    paths = sorted(RELEASED.glob(f"*/{kind}.json"))
    return {path.parent.name: json.loads(path.read_text(encoding="utf-8")) for path in paths}
