"""Find a scenario's file, and read its keys and those that it inherits."""

from pathlib import Path
from typing import Any, NamedTuple

from pccopt.errors import InputError, suggest
from pccopt.files import PathLike, as_path, read_toml
from pccopt.settings import merge
from pccopt.ship.particulars.plant_keys import plant_keys
from pccopt.ship.ship_in_scenario import ship_in_file

FORMAT = 1
BUNDLED = Path(__file__).parent / "scenarios"


class FileKeys(NamedTuple):
    """The keys that a file states, and those of its base and its ship, which give the rest."""

    stated: dict[str, Any]
    inherited: dict[str, Any]
    names_base: bool

    @property
    def is_edited_copy(self) -> bool:
        """Whether it repeats most keys of the plant, as a copy of a bundled file does."""
        stated, inherited = (len(keys.get("plant", ())) for keys in (self.stated, self.inherited))
        return not self.names_base and stated > inherited / 2


def read_scenario(path: Path) -> dict[str, Any]:
    return read_toml(path, FORMAT, "scenario paper")


def file_keys(content: dict[str, Any], path: Path) -> FileKeys:
    """Of the content of the file at this path."""
    stated, names_base = dict(content), "base" in content
    if path.parent == BUNDLED and not names_base:
        return FileKeys(stated, {}, False)
    base = stated.pop("base", "vessel" if stated.keys() & {"flowsheet", "ship"} else "paper")
    if base not in bundled_scenarios():
        raise InputError(f"no base {base!r}; {suggest(str(base), bundled_scenarios())}")
    if isinstance(stated.get("flowsheet"), dict):
        raise InputError("a file cannot state a flowsheet; use Scenario.of")
    bundle = stated.get("bundle")
    if isinstance(bundle, str) and bundle and (path.parent / bundle).is_dir():
        stated["bundle"] = str((path.parent / bundle).resolve())
    inherited = bundled_keys(base) | {"name": path.stem}
    if "ship" in stated:
        inherited["ship"] = ship = ship_in_file(stated.pop("ship"), path.parent)
        if "flowsheet" in inherited:  # the paper's plant rejects a ship by itself
            inherited = merge(inherited, plant_keys(ship))
    return FileKeys(stated, inherited, names_base)


def bundled_keys(name: str) -> dict[str, Any]:
    content = read_scenario(scenario_path(name))
    return merge(bundled_keys(content.pop("base")), content) if "base" in content else content


def bundled_scenarios() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def scenario_path(source: PathLike) -> Path:
    as_path(source, "source")
    if source in bundled_scenarios():
        return BUNDLED / f"{source}.toml"
    if not Path(source).suffix and not Path(source).exists():
        raise InputError(
            f"no scenario {str(source)!r}; {suggest(str(source), bundled_scenarios())}"
        )
    return Path(source)
