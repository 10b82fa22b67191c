"""What a release promised: its exports, and the members and import paths that its manual shows."""

import inspect
import re
from collections import defaultdict

import pccopt
from tests.docs import reference
from tests.promises import api, instances

_NAME_IN_RELEASE_2 = {"paper-plant": "plant", "pyomo-solver": "solver"}
_PROTOCOL_METHODS = {"__call__", "__getitem__", "__iter__", "__len__"}
_HOST_METHODS = {"fix_initial_state", "initialize"}
_UNIT_METHODS = {"add_parameter", "add_state", "add_variable", "apply_scaling", "balance"}
_ONLY_RETURNED_OR_IMPLEMENTED = {
    *(f"pccopt:{name}" for name in ("Solver", "Policy", "Estimator", "Process")),
    *("pccopt:History", "pccopt:PlantDesign", "pccopt:WholeCost", "pccopt.examples:Example"),
}
# The manual names these attributes without a dot before them.
_NAMED_IN_PROSE = {"action_names", "card", "jacobian", "outputs", "sample_s", "state_names"}
# It uses these words for something other than the member of that name.
_COINCIDENCES = {
    "any": {"filling"},
    **{
        f"pccopt:{name}": {"co2_produced", "columns", "features", "flowsheet", "uncertainty"}
        for name in ("HybridModel", "HybridSystem", "PhysicalModel", "Simulator", "System")
    },
    "pccopt:Flowsheet": {"uncertainty"},
    "pccopt:PlantParameters": {"columns"},
    "pccopt:VesselParameters": {"columns"},
    "pccopt:Problem": {"expected_states", "input_range", "path", "points", "scale_review", "score"},
    "pccopt:Scenario": {"conditions", "disturbances"},
    "VesselScenario": {"conditions", "disturbances"},
    "Instance": {"of"},
    "Prediction": {"ends", "gradient", "values"},
    "ShootingNlp": {"bounds", "evaluate", "plan", "prices", "problem", "values"},
}


class Manual:
    """The README, the pages and the examples of an unpacked release."""

    def __init__(self, checkout):
        docs = checkout / "docs"
        pages = [checkout / "README.md", *sorted(docs.rglob("*.md"))]
        texts = defaultdict(str)
        for page in pages:
            if page.parent.name not in ("results", "api"):
                texts[_NAME_IN_RELEASE_2.get(page.stem, page.stem)] += page.read_text("utf-8")
        self.reference = texts.pop("reference", "") or _as_headings(docs / "reference" / "api")
        self.text = "\n".join(texts.values())
        examples = sorted([*docs.glob("examples/*.py"), *docs.glob("gallery/opc_ua.py")])
        blocks = re.findall(r"```python\n(.*?)```", self.text, re.DOTALL)
        self.code = "\n".join([*blocks, *(each.read_text(encoding="utf-8") for each in examples)])
        self.spans = {name: _spans(text) for name, text in texts.items()}
        self.used = set(re.findall(r"\.(\w+)", self.code))
        self.used |= set(_used("\n".join(self.spans.values())))

    def import_paths(self):
        paths = re.findall(r"(?:import|python -m) (pccopt\.[\w.]+)", self.text + self.code)
        for module, names in re.findall(r"from (pccopt\.[\w.]+) import (.+)", self.code):
            for name in names.split(", "):
                if inspect.ismodule(api.find(f"{module}.{name}")):
                    used = re.findall(rf"\b{name}\.(\w+)", self.code)
                    paths += [f"{module}.{name}:{each}" for each in used]
                else:
                    paths.append(f"{module}:{name}")
        return sorted(set(paths))

    def members(self, path):
        """The public members of a class that the manual or the class's docstring names."""
        cls, instance = api.find(path), instances.instance(path)
        own = [base for base in cls.__mro__ if base.__module__.startswith("pccopt")]
        present = {name for base in own for name in vars(base)}
        present |= set(getattr(instance, "__dict__", ()))
        is_block = hasattr(cls, "component_objects")
        named = self._of_block(path, instance) if is_block else self._of_object(path, cls)
        for base in own:
            named |= set(re.findall(rf"#### `(?:\w+\.)?{base.__name__}\.(\w+)", self.reference))
            if base is cls or re.search(rf"### (\w+\.)?{base.__name__}\n", self.reference):
                named |= _documented(base.__doc__ or "")
        fields = () if api.is_settings(cls) else api.field_names(cls)
        public = {name for name in (present & named) | set(fields) if not name.startswith("_")}
        public -= _COINCIDENCES.get(path, set())
        return sorted(public | (present & _PROTOCOL_METHODS))

    def _of_object(self, path, cls):
        named = self.used | _NAMED_IN_PROSE
        if path == "PyomoSolver":
            named |= _words(self.spans.get("solver", self.spans["embedding"]))
        elif _users_call(path, cls):  # an attribute that keeps a documented argument
            named |= set(inspect.signature(cls).parameters) & _words(*self.spans.values())
        return named - _COINCIDENCES["any"]

    def _of_block(self, path, block):
        """Its Pyomo components, and the methods that a host or the author of a unit calls."""
        if path.endswith(":Embedded"):
            return _HOST_METHODS | _UNIT_METHODS
        pages = (self.spans.get(page, "") for page in ("embedding", "plant", "vessel"))
        components = (self.used | _words(*pages)) & set(block.component_map())
        return _HOST_METHODS | (components - _COINCIDENCES["any"])


def _as_headings(folder):
    """The entries for mkdocstrings, as the headings that release 2's reference had."""
    lines = []
    for path, members in reference.entries(folder).items():
        name = path.rpartition(".")[2]
        lines += [f"### {name}", *(f"#### `{name}.{member}`" for member in members)]
    return "".join(f"{line}\n" for line in lines)


def _words(*texts):
    return set(re.findall(r"\w+", "\n".join(texts)))


def _spans(text):
    prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    return "\n".join(re.findall(r"`([^`]+)`", prose))


def _used(spans):
    return re.findall(r"\.(\w+)", spans) + re.findall(r"^(\w+)\(", spans, re.MULTILINE)


def _documented(docstring):
    attributes = docstring.partition("Attributes:")[2]
    listed = re.findall(r"^ +(\w+): ", attributes, re.MULTILINE)
    return {*listed, *re.findall(r"`(\w+)", docstring)}


def promised(checkout, major):
    """The record of the Python interface, for `api.breaks`."""
    manual = Manual(checkout)
    modules = [pccopt, *(getattr(pccopt, name) for name in ("blocks", "envs", "examples")[:major])]
    exports = [f"{module.__name__}:{name}" for module in modules for name in module.__all__]
    record = {}
    for path in (*exports, *manual.import_paths(), *instances.returned_by(major)):
        item = api.find(path)
        members = manual.members(path) if inspect.isclass(item) else ()
        record[path] = api.describe(path, members, called=_users_call(path, item))
        record[path] |= {"exported": True} if path in exports else {}
    return record


def _users_call(path, item):
    if path in instances.RETURNED or path in _ONLY_RETURNED_OR_IMPLEMENTED:
        return False
    if inspect.isclass(item):
        private = any(name.startswith("_") for name in api.field_names(item))
        return not (private or issubclass(item, BaseException))
    return inspect.isroutine(item)
