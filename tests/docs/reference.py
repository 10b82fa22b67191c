"""The entries of the API reference, and what their docstrings must hold.

`python -m tests.docs.reference [FOLDER ...]` lists what is missing in those folders of pccopt.
"""

import dataclasses
import inspect
import pkgutil
import re
import sys
from pathlib import Path

import griffe
import pydantic

PAGES = Path(__file__).parents[2] / "docs" / "reference" / "api"
_ENTRY = re.compile(r"^::: (\S+)(?:\n +options:\n +members: \[(.*?)\])?", re.MULTILINE)
# The callables that must have an example. Every example runs as a test.
MAIN = {
    *("System", "System.simulate", "System.rollout", "System.steady_state", "System.linearize"),
    *("Controller", "Controller.step", "Limit", "PID", "control_loop", "History.summary"),
    *("Sqp", "Ipopt", "CrossEntropy", "RealTimeIteration", "Problem.evaluate", "benchmark"),
    *("KalmanFilter", "MovingHorizonEstimator", "fit_parameters", "learn_terms"),
    *("examples.load", "examples.run_suite", "blocks.Absorber", "envs.SystemEnv"),
    *("Scenario.load", "Simulator", "EconomicMPC", "closed_loop", "HybridModel.load"),
    *("Ship.load", "Route.load", "read_log", "plan_voyage", "design_plant"),
}


def entries(folder=PAGES):
    """The members that the reference shows, by the import path of their function or class."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in sorted(folder.glob("*.md")))
    return {path: re.findall(r"\w+", members) for path, members in _ENTRY.findall(text)}


def documented():
    """Each function, class and member in the reference, by the name that a user writes."""
    found = {}
    for path, members in entries().items():
        item = pkgutil.resolve_name(path)
        is_exported = re.fullmatch(r"pccopt\.((blocks|envs|examples)\.)?\w+", path)
        name = path.removeprefix("pccopt.") if is_exported else path.rpartition(".")[2]
        found[name] = item
        found |= {f"{name}.{member}": getattr(item, member) for member in members}
    return found


def _sections(item):
    text = inspect.getdoc(item) or ""
    parsed = griffe.Docstring(text).parse("google", warnings=False)
    return {section.kind.value: section.value for section in parsed}


def _parameters(item):
    if inspect.isclass(item) and issubclass(item, BaseException):
        return []
    if inspect.isclass(item) and issubclass(item, pydantic.BaseModel):
        return list(item.model_fields)
    if getattr(item, "_is_protocol", False):
        return []
    names = inspect.signature(item).parameters
    return [name for name in names if name != "self" and not name.startswith("_")]


def _is_record(item):
    """Whether it only holds values, so that making one cannot fail."""
    is_plain = dataclasses.is_dataclass(item) and not hasattr(item, "__post_init__")
    return inspect.isclass(item) and (is_plain or issubclass(item, tuple))


def omissions(name, item):
    """What the docstring of a public name lacks."""
    sections = _sections(item)
    if "text" not in sections or sections["text"].startswith(f"{name}("):
        return ["a summary"]
    if not callable(item):
        return []
    parameters = _parameters(item)
    arguments = {each.name.lstrip("*") for each in sections.get("parameters", ())}
    attributes = {each.name for each in sections.get("attributes", ())}
    missing = [f"`{each}` in Args" for each in parameters if each not in arguments | attributes]
    missing += [f"a parameter for `{each}` in Args" for each in sorted(arguments - {*parameters})]
    has_result = not inspect.isclass(item) and item.__annotations__.get("return") not in (
        None,
        "None",
    )
    if has_result and not sections.keys() & {"returns", "yields"}:
        missing.append("Returns")
    says_none = "raises no error" in " ".join((inspect.getdoc(item) or "").split())
    if parameters and not _is_record(item) and "raises" not in sections and not says_none:
        missing.append('Raises, or the words "raises no error"')
    if name in MAIN and ">>> " not in inspect.getdoc(item):
        missing.append("an example")
    return missing


def main(folders):
    for name, item in documented().items():
        function = getattr(item, "fget", None) or getattr(item, "func", item)
        module = getattr(function, "__module__", "")
        if (not folders or module.split(".")[1:2] in [[each] for each in folders]) and (
            missing := omissions(name, item)
        ):
            print(f"{name} ({module}) lacks {', '.join(missing)}")


if __name__ == "__main__":
    main(sys.argv[1:])
