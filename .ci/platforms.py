"""Checks by `pip download` where pccopt installs from wheels alone. It needs pip 25.1 or later.

It fails if the outcome differs from the platforms that the README states. It asks the package
index and downloads about 2 GB, so run it by hand when a dependency changes.
"""

import email
import functools
import json
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path
from typing import NamedTuple

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name, parse_wheel_filename

PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
PROJECT = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]


class Platform(NamedTuple):
    sys_platform: str
    machine: str
    tags: list[str]
    pythons: tuple[str, ...]  # those that the README states


def glibc_2_28(machine: str) -> Platform:
    tags = [f"manylinux_2_{minor}_{machine}" for minor in range(28, 16, -1)]
    return Platform("linux", machine, [*tags, f"manylinux2014_{machine}"], PYTHONS[:4])


PLATFORMS = {
    "Linux, x86-64": glibc_2_28("x86_64"),
    "Linux, AArch64": glibc_2_28("aarch64"),
    "macOS 14, Apple silicon": Platform("darwin", "arm64", ["macosx_14_0_arm64"], PYTHONS[:4]),
    "macOS 13, Apple silicon": Platform("darwin", "arm64", ["macosx_13_0_arm64"], PYTHONS[:3]),
    "macOS 13, Intel": Platform("darwin", "x86_64", ["macosx_13_0_x86_64"], PYTHONS[:3]),
    "Windows, x86-64": Platform("win32", "AMD64", ["win_amd64"], PYTHONS[:4]),
    "Windows, ARM": Platform("win32", "ARM64", ["win_arm64"], ()),
    "Alpine Linux": Platform("linux", "x86_64", ["musllinux_1_2_x86_64"], ()),
}


def obstacle(platform: Platform, python: str) -> str | None:
    """Why `pip install .` would fail there, or would need a compiler."""
    target = [f"--python-version={python}", *(f"--platform={tag}" for tag in platform.tags)]
    # pip evaluates markers for the machine that it runs on, whatever the target.
    markers = {
        "sys_platform": platform.sys_platform,
        "platform_machine": platform.machine,
        "python_version": python,
        "extra": "",
    }

    def applying(lines: list[str]) -> list[Requirement]:
        parsed = map(Requirement, lines)
        return [each for each in parsed if not each.marker or each.marker.evaluate(markers)]

    required = applying(PROJECT["dependencies"])
    with tempfile.TemporaryDirectory() as folder:
        wanted = [f"{each.name}{each.specifier}" for each in required]
        done = pip("download", "--only-binary=:all:", "-d", folder, *target, *wanted)
        if done.returncode:
            return done.stderr.strip().splitlines()[-1]
        wheels = sorted(Path(folder).glob("*.whl"))
        required += [each for wheel in wheels for each in applying(requirements_of(wheel))]
    # Unless told otherwise, pip prefers newer source to an older wheel.
    for wheel in wheels:
        name, version, _, tags = parse_wheel_filename(wheel.name)
        if any(tag.platform == "any" for tag in tags):
            continue
        allowed = SpecifierSet(f">{version}")
        for each in required:
            if canonicalize_name(each.name) == name:
                allowed &= each.specifier
        for newer in allowed.filter(source_versions(name, python)):
            return f"pip would build {name} {newer} from source"
    return None


def pip(*arguments: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([sys.executable, "-m", "pip", *arguments], capture_output=True, text=True)


@functools.cache
def source_versions(name: str, python: str) -> list[str]:
    options = ("--json", "--no-binary=:all:", f"--python-version={python}")
    listed = pip("index", "versions", *options, name)
    if "No matching distribution" in listed.stderr:
        return []
    return json.loads(listed.stdout)["versions"]


def requirements_of(wheel: Path) -> list[str]:
    with zipfile.ZipFile(wheel) as archive:
        name = next(each for each in archive.namelist() if each.endswith(".dist-info/METADATA"))
        return email.message_from_bytes(archive.read(name)).get_all("Requires-Dist", [])


def main() -> int:
    surprises = 0
    for name, platform in PLATFORMS.items():
        for python in PYTHONS:
            found, stated = obstacle(platform, python), python in platform.pythons
            admitted = python in SpecifierSet(PROJECT["requires-python"])
            surprise = (found is None) != stated or (stated and not admitted)
            surprises += surprise
            outcome = f"{found or 'installs'}{', NOT AS STATED' * surprise}"
            print(f"{name}, Python {python}: {outcome}", flush=True)
    return int(surprises > 0)


if __name__ == "__main__":
    sys.exit(main())
