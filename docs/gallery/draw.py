"""Redraw the gallery's pictures by running its scripts.

`python docs/gallery/draw.py` redraws all of them, and `python docs/gallery/draw.py unicycle` one.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

GALLERY = Path(__file__).resolve().parent
# These scripts are too long for a page, which quotes only parts of them.
SCRIPT_FILES = (
    GALLERY / "opc_ua.py",
    GALLERY.parent / "examples" / "design_optimisation.py",
    GALLERY.parent / "examples" / "idaes_flowsheet.py",
)
PALETTE_COLOURS = 128


def blocks(page: Path, language: str = "python") -> list[str]:
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def scripts() -> dict[str, str]:
    """The code of every script, by the name of the one picture that it saves."""
    codes = [path.read_text(encoding="utf-8") for path in SCRIPT_FILES]
    for page in sorted({*GALLERY.glob("*.md")} - {GALLERY / "suite.md"}):  # which has no picture
        codes += blocks(page)
    found = {}
    for code in codes:
        names = re.findall(r'"([\w-]+)\.png"', code)
        if len(names) != 1 or names[0] in found:
            raise ValueError(f"each script must save one picture of its own, unlike:\n{code}")
        found[names[0]] = code
    return found


def run(code: str, folder: Path) -> dict[str, Any]:
    """Run a script in a folder, without a display, and return its variables."""
    variables: dict[str, Any] = {"__name__": "__main__"}
    plt.switch_backend("agg")
    try:
        with contextlib.chdir(folder):
            exec(code, variables)
    finally:
        plt.close("all")
    return variables


def main(names: list[str]) -> None:
    known = scripts()
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"no picture is named {unknown[0]}; choose from {', '.join(known)}")
    for name in names or known:
        print(f"--- {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            run(known[name], Path(folder))
            with Image.open(Path(folder, f"{name}.png")) as picture:
                small = picture.convert("RGB").quantize(PALETTE_COLOURS, Image.Quantize.MAXCOVERAGE)
        small.save(GALLERY / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
