"""A learnt term as Pyomo constraints, for a host's own model."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from pyomo.core.base.block import ScalarBlock
from pyomo.environ import Expression, exp

from pccopt.arguments import as_number, described, require_type
from pccopt.errors import InputError
from pccopt.hybrid.embedding import Network
from pccopt.hybrid.model import Hybrid

_PYOMO = SimpleNamespace(exp=exp, fabs=abs)


class Term(ScalarBlock):
    """One learnt term of a hybrid model, as a Pyomo block for your own model.

    The block embeds the term's network through OMLT, together with its scaling. Outside the range
    of the training data, the term fades to its first-principles value.

    Args:
        model: A `HybridSystem` or `HybridModel` with learnt terms.
        name: The name of the parameter that the term replaces.
        arguments: A mapping from the name of each quantity that the term depends on to a number or
            a Pyomo expression. The values are in the hybrid model's units, and must carry no Pyomo
            units. Leave it out for a constant term.

    Attributes:
        output: The term's value in the parameter's unit, as a Pyomo expression.

    Raises:
        InputError: The model has no such term, or `arguments` does not name exactly the quantities
            that the term depends on.
    """

    def __init__(
        self, model: Hybrid, name: str, arguments: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(concrete=True)
        require_type(model, Hybrid, "model", "a HybridModel or a HybridSystem")
        require_type(name, str, "name", "the name of a learnt term")
        form, layers = model.learnt[name]
        names = [each.name for each in form.arguments]
        try:
            given = dict(() if arguments is None else arguments)
        except (TypeError, ValueError):
            raise InputError(
                f"arguments must be a dict by name, not {described(arguments)}"
            ) from None
        if given.keys() != set(names):
            raise InputError(
                f"{name} depends on {', '.join(names) or 'nothing'}; give just those arguments"
            )
        for key in (key for key in names if not hasattr(given[key], "is_expression_type")):
            given[key] = as_number(given[key], f"arguments[{key!r}], if not a Pyomo expression,")
        values, output = [given[each] for each in names], form.constant
        if layers:
            self.network = Network(layers, form.scaled(values))
            output = self.network.outputs[0]
        (physics,) = model.constants([name]).tolist()
        self.output = Expression(expr=form.value(physics, values, output, _PYOMO))
