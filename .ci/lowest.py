"""Prints the lowest version that pyproject.toml claims of each package, as pip's constraints."""

import re
import tomllib
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(text)["project"]
extras = project["optional-dependencies"]
optional = [
    each for name in extras if name not in ("bench", "dev", "docs") for each in extras[name]
]
for requirement in project["dependencies"] + optional:
    if ";" in requirement:  # a cap for one platform
        continue
    name, lowest = re.split(r"(?:\[.*\])?>=", requirement)
    print(f"{name}=={lowest}")
