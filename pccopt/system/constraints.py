"""Collects a model's active constraints, including those of its Arcs."""

from collections.abc import Iterator

from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import DerivativeVar
from pyomo.environ import Constraint, TransformationFactory, Var
from pyomo.network import Arc

from pccopt.errors import InputError
from pccopt.symbolic.components import unsupported_components
from pccopt.system.catalogue import Catalogue, Entry, is_discrete_time


def active_constraints(catalogue: Catalogue) -> list[Entry]:
    """All but `Constraint.Feasible`, and those that a discretisation of time has added."""
    model = catalogue.model
    for component in unsupported_components(model, Arc):
        raise InputError(
            f"{component.name} is an active {component.ctype.__name__}; transform or deactivate it"
        )
    rates = _derivatives(catalogue)
    for rate, space in ((each, wrt) for each in rates for wrt in each.get_continuousset_list()):
        if not catalogue.is_time(space) and "scheme" not in space.get_discretization_info():
            if is_discrete_time(catalogue.time):
                raise InputError(
                    f"{rate.name} is a derivative in {space.name}, and {catalogue.time.name} is "
                    f"not a ContinuousSet; give {space.name} as the time, or else discretise it"
                )
            raise InputError(
                f"{rate.name} is a derivative in {space.name}; discretise that set, with "
                f"wrt={space.name}, and leave time as it is"
            )
    skipped = discretisation(catalogue)
    stated = []
    for constraint in model.component_data_objects(Constraint, active=True):
        if constraint.expr is Constraint.Infeasible:
            raise InputError(f"{constraint.name} is Constraint.Infeasible, so nothing satisfies it")
        if not (is_feasible(constraint) or id(constraint.parent_component()) in skipped):
            stated.append(constraint)
    return stated + _arcs(catalogue)


def is_feasible(entry: Entry) -> bool:
    """Whether it is `Constraint.Feasible`, which Pyomo keeps as the inequality 0 <= 0."""
    return entry.expr is Constraint.Feasible


def discretisation(catalogue: Catalogue) -> set[int]:
    """The ids of the constraints that a discretisation of time has added."""
    return set(map(id, _collocation(catalogue)))


def _derivatives(catalogue: Catalogue) -> list[DerivativeVar]:
    found = catalogue.model.component_objects((Var, DerivativeVar))
    return [each for each in found if isinstance(each, DerivativeVar)]


def _collocation(catalogue: Catalogue) -> Iterator[Constraint | None]:
    for rate in _derivatives(catalogue):
        if any(map(catalogue.is_time, rate.get_continuousset_list())):
            state = rate.get_state_var()
            continuity = f"{state.local_name}_{catalogue.time.local_name}_cont_eq"
            yield rate.parent_block().component(f"{rate.local_name}_disc_eq")
            yield from (each.parent_block().component(continuity) for each in (rate, state))
    # `reduce_collocation_points` holds an input over each element, as a sample does.
    time = catalogue.time
    if not is_discrete_time(time) and "scheme" in time.get_discretization_info():
        for variable in catalogue.model.component_objects(Var):
            held = catalogue.model.component(f"{variable.local_name}_interpolation_constraints")
            if held is not None and _spans_times(catalogue, held):
                yield held


def _spans_times(catalogue: Catalogue, constraints: Constraint) -> bool:
    """False for the same reduction along a spatial set."""
    return all(
        len({catalogue.locate(each)[1] for each in identify_variables(entry.body)}) > 1
        for entry in constraints.values()
    )


def _arcs(catalogue: Catalogue) -> list[Entry]:
    """The constraints of the Arcs, expanded in a copy so that the user's model is unchanged."""
    model = catalogue.model
    if not any(model.component_data_objects(Arc, active=True)):
        return []
    whole = model.model().clone()
    copy = whole if model is model.model() else whole.find_component(model)
    arcs = list(copy.component_data_objects(Arc, active=True))
    before = {id(each) for each in copy.component_data_objects(Constraint)}
    try:
        TransformationFactory("network.expand_arcs").apply_to(copy)
    except (ValueError, KeyError) as error:
        names = ", ".join(arc.name for arc in arcs[:5])
        raise InputError(f"the Arcs {names} cannot be expanded: {error}") from None
    catalogue.include(copy, whole.find_component(catalogue.time))
    after = copy.component_data_objects(Constraint, active=True)
    return [each for each in after if id(each) not in before]
