"""What models show of themselves in a terminal and in a notebook."""

from typing import Any

from pccopt.display import Displayed, Table, assignments, listed
from pccopt.errors import PccoptError


class DisplayedModel(Displayed):
    def _facts(self: Any) -> dict[str, Any]:
        equations, features = self.equations, self.features
        networks = "learnt terms" if equations.networks is not None else None
        has_grid = hasattr(self, "elements") and "discrete_time" not in features
        return {
            "states": listed(self.differential_names),
            "algebraic states": listed(self.state_names[len(self.differential_names) :]),
            "inputs": listed(self.input_names),
            "disturbances": listed(self.disturbance_names),
            "parameters": _parameters(self),
            "sample": f"{self.sample:g} {self.time_unit or ''}".strip(),
            "features": listed(sorted(each.replace("_", " ") for each in features)),
            "elements": self.elements if has_grid else None,
            "points": self.points if has_grid else None,
            "networks": "a correction" if getattr(self, "correction", None) else networks,
        }

    def _details(self: Any) -> Table:
        roles = {
            "input": self.input_names,
            "disturbance": self.disturbance_names,
            "state": self.differential_names,
        }
        rows = []
        for role, names in roles.items():
            for name in names:
                entry = self.equations.parsed.entry(name)
                rows.append((name, role, entry.parent_component().doc or ""))
        if not any(description for *_, description in rows):
            return Table((), [])
        return Table(("", "role", "description"), rows)


def _parameters(model: Any) -> str:
    names = model.equations.parameter_names
    try:
        return assignments(dict(zip(names, model.constants(names).tolist(), strict=True)))
    except PccoptError:  # a `repr` must work while a user is editing them
        return listed(names)
