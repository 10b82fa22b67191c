"""Reads difference equations as a DAE whose explicit Euler step of one sample they define.

A state after the step is `x + sample * rate`, so that all the analysis of a DAE applies.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import casadi
from pyomo.core.expr.visitor import replace_expressions
from pyomo.environ import value

from pccopt.errors import InputError
from pccopt.symbolic.evaluator import column
from pccopt.system.catalogue import Entry, Time
from pccopt.system.constraints import active_constraints
from pccopt.system.delays import check_delay_states, lag_name
from pccopt.system.difference_equations import Family, Leaf, StepTranslator, adopt_step_sets
from pccopt.system.difference_structure import Roles, assign_roles
from pccopt.system.parsed_model import Equation, ParsedModel
from pccopt.system.step_invariance import Sorted, StepInvariance, check_coverage, sort_families
from pccopt.system.time_invariance import VARIES
from pccopt.system.translated_model import Symbolic, TimeTranslator


class _AnyStepTranslator(TimeTranslator):
    def symbol(self, leaf: Entry) -> Symbolic:
        return self._parsed.symbol(self._parsed.catalogue.register(leaf)[0])


class DifferenceModel(ParsedModel):
    """Values from before the step's start become delay lines among the states.

    An input acts on the step after its index, or on the step up to it if the equations say so.
    """

    is_discrete = True
    _translator_type = _AnyStepTranslator

    def _given(self, listed: Sequence[Any]) -> tuple[str, ...]:
        adopt_step_sets(self.catalogue, listed if isinstance(listed, list | tuple) else [listed])
        return super()._given(listed)

    def _read_constraints(self, sample: float) -> None:
        catalogue, self._sample, times = self.catalogue, sample, list(self.catalogue.time)
        # A single step needs no index on what lies between its two states, such as a network.
        steps = StepTranslator(self, unindexed=0 if len(times) == 2 else None)
        constraints = active_constraints(catalogue)
        self._check_count(sum(each.equality for each in constraints) // len(times))
        families = steps.families(constraints)
        found = sort_families(families, steps, catalogue)
        first, given = self._first_step(found, families, steps)
        catalogue.first, self.at = times[first], times[max(first + 1, len(times) - 2)]
        self.invariance = invariance = StepInvariance(catalogue, self.at, sample)
        self.refusals = found.refusals
        if self.checks_invariance and len(times) == found.last_initial + 2:
            alone = [e.constraint for e in found.standing if len(e.members) == 1]
            for entry in (*alone, *(e for e in steps.named if hasattr(e, "parent_component"))):
                if invariance.uses_step(entry):
                    raise InputError(VARIES.format(catalogue.locate(entry)[0]))

        equalities = [each for each in found.standing if each.is_equality]
        roles = assign_roles(equalities, steps.is_unknown, first, given)
        self._read_equations(roles, steps, first)
        depth = max((n - self.delays.get(name, 0) for name, n in self.lags.items()), default=0)
        check_coverage(found, max(depth, first, *(each.span - 1 for each in equalities)), catalogue)
        self._check_operations([each.residual for each in self.equations])
        inequalities = [each for each in found.standing if not each.is_equality]
        self._read_inequalities(inequalities, roles, steps)
        self._read_initial_conditions(found, roles, steps, first)
        self._add_delay_lines()
        self.terminal = [each.members[len(times) - 1] for each in found.terminal]

    def _first_step(
        self, found: Sorted, families: list[Family], steps: StepTranslator
    ) -> tuple[int, set[str]]:
        """The step of the initial state, which is the last with initial values, and their names."""
        given: dict[str, set[int]] = defaultdict(set)
        for name in filter(steps.is_unknown, {leaf.name for e in families for leaf in e.leaves}):
            for at, entry in self.catalogue.entries[name].items():
                if at is not None and entry.fixed:
                    given[name].add(steps.steps[at])
        for step, family in found.initial:
            for leaf in family.leaves:
                if leaf.step is not None and steps.is_unknown(leaf.name):
                    given[leaf.name].add(step)
        times = list(self.catalogue.time)
        for name, own in sorted(given.items()):
            if max(own) > found.last_initial:
                raise InputError(
                    f"{name} is fixed at step {times[max(own)]}, which the equations determine; "
                    "free it there, or fix it at all steps"
                )
        first = max(map(max, given.values()), default=0)
        for name, own in sorted(given.items()):
            if first not in own:
                raise InputError(
                    f"initial values are given up to step {times[first]}, where the system starts, "
                    f"but {name} has one at step {times[max(own)]} only; give it one there too"
                )
        return first, set(given)

    def _lagged(self, name: str, lag: int) -> str:
        """The name of what holds this quantity's value of `lag` samples ago."""
        if lag > self.lags.get(name, 0):
            self.lags[name] = lag
            check_delay_states(sum(self.lags.values()), "the delays and the lags")
        return lag_name(name, lag) if lag else name

    def _read_equations(self, roles: Roles, steps: StepTranslator, first: int) -> None:
        placed = [(each, 1) for each in roles.ahead] + [(each, 0) for each in roles.present]
        # For each input in the equations, the index that is applied in the step from 0 to 1.
        self._applied: dict[str, int] = {}
        for each, offset in placed:
            for name, step in each.leaves:
                if name in self.conditions:
                    ahead = 0 if step is None else step + offset
                    self._applied[name] = max(self._applied.get(name, 0), ahead)
                    if ahead > 1:
                        raise InputError(
                            f"{each.name} reads {name} at a later step than the one it determines; "
                            "shift that input's index"
                        )
        self._hidden: dict[str, str] = {}

        def symbol(leaf: Leaf, offset: int) -> Symbolic:
            name, step = leaf.name, 0 if leaf.step is None else leaf.step + offset
            if name in self.conditions:
                lag = 0 if leaf.step is None else self._applied[name] - step
                return self.symbol(self._lagged(name, lag + self.delays.get(name, 0)))
            if step < 1:
                return self.symbol(self._lagged(name, -step))
            if name in roles.states:
                return self._after_step(name)
            return self.symbol(self._hidden.setdefault(name, f"{name}.next"))

        self.equations = []
        for offset, own in ((1, roles.ahead), (0, roles.present)):
            placing = functools.partial(symbol, offset=offset)
            forms = steps.replaced(column(each.form for each in own), placing)
            for i, each in enumerate(own):
                at_first = bool(offset or each.members.keys() & {first, None})
                self.equations.append(Equation(each.name, forms[i], False, at_first))
        self._states = set(roles.states)
        self.memoryless = roles.states - roles.remembered
        for name, samples in self.delays.items():
            if name in self._applied:
                self.delayed[name] = lag_name(name, samples + self._applied[name])

    def _after_step(self, name: str) -> Symbolic:
        return self.symbol(name) + self._sample * self.symbol(f"{name}.rate")

    def _read_inequalities(
        self, families: list[Family], roles: Roles, steps: StepTranslator
    ) -> None:
        """Each is imposed after the step that settles all of it, on past values if need be."""
        # These follow the input that is applied next, so they are settled one step later.
        direct = {name for name in self.conditions if self._applied.get(name, 1) == 0}
        present = [{leaf.name for leaf in each.leaves} - roles.states for each in roles.present]
        following = direct - set(self.delays)
        while more := [names for names in present if names & following]:
            present = [names for names in present if not names & following]
            following |= {n for names in more for n in names if steps.is_unknown(n)}
        late = direct | following
        self._rewritten: list[tuple[Family, dict[Leaf, str]]] = []
        for each in families:
            timed = [(leaf, leaf.step) for leaf in each.leaves if leaf.step is not None]
            end = max((step + (leaf.name in late) for leaf, step in timed), default=0)
            lagged = {}
            for leaf, step in timed:
                lag = end - step
                if leaf.name in self.conditions:  # the first state of its line equals it
                    lag = 0 if lag == (leaf.name in direct) else lag + (leaf.name not in direct)
                if lag:
                    lagged[leaf] = self._lagged(leaf.name, lag)
            self._rewritten.append((each, lagged))

    def _add_delay_lines(self) -> None:
        catalogue = self.catalogue
        for name, length in self.lags.items():
            for lag in range(1, length + 1):
                own, newer = lag_name(name, lag), self._lagged(name, lag - 1)
                catalogue.add_variable(own)
                residual = self._after_step(own) - self.symbol(newer)
                self.equations.append(Equation(f"the delay line of {name}", residual, False))
                self._states.add(own)
        self._rate_of = {f"{name}.rate": name for name in catalogue.entries if name in self._states}
        for rate in self._rate_of:
            catalogue.add_variable(rate, 0.0)
        for name, hidden in self._hidden.items():
            catalogue.add_variable(hidden, value(self.entry(name), exception=False))
        self.inequalities = [self._with_lags(*each) for each in self._rewritten]
        del self._rewritten

    def _with_lags(self, family: Family, lagged: dict[Leaf, str]) -> Entry:
        if not lagged:
            return family.constraint
        times, (own, constraint) = list(self.catalogue.time), next(iter(family.members.items()))
        replacements = {}
        for (name, step), state in lagged.items():
            by_time = self.catalogue.entries[name]
            at = None if None in by_time else times[(own or 0) + (step or 0)]
            replacements[id(by_time[at])] = self.entry(state)
        relation = replace_expressions(constraint.expr, replacements)
        return self.catalogue.add_constraint(family.name, relation)

    def _read_initial_conditions(
        self, found: Sorted, roles: Roles, steps: StepTranslator, first: int
    ) -> None:
        """A past value that the model does not determine equals the next newer one."""
        self.initial, settled = [], set[tuple[str, int]]()

        def add(family: Family, step: int) -> None:
            def symbol(leaf: Leaf) -> Symbolic:
                if leaf.step is None:
                    return self.symbol(leaf.name)
                given = self._given_at(leaf.name, step + leaf.step)
                if given is not None or leaf.name in self.conditions:
                    return self.symbol(leaf.name) if given is None else given
                return self.symbol(self._lagged(leaf.name, first - step - leaf.step))

            form = steps.replaced(family.form, symbol)
            self.initial.append(Equation(family.members[step].name, form, True))

        for step, family in found.initial:
            add(family, step)
            settled |= {(leaf.name, first - step) for leaf in family.leaves}
        states = [(name, 0) for name in roles.source if name in roles.states]
        # An equation of an earlier step may need lags that the later steps do not.
        while past := [
            each
            for each in (*states, *((n, k + 1) for n in self.lags for k in range(self.lags[n])))
            if each not in settled
        ]:
            settled.update(past)
            for name, lag in past:
                step = first - lag + self._applied.get(name, 0)
                given, source = self._given_at(name, step), roles.source.get(name)
                if given is None and source is not None and step in source.members:
                    add(source, step)
                elif lag:
                    own, newer = lag_name(name, lag), self._lagged(name, lag - 1)
                    residual = self.symbol(own) - (self.symbol(newer) if given is None else given)
                    self.initial.append(Equation(f"the initial value of {own}", residual, True))

    def _given_at(self, name: str, step: int) -> Symbolic | None:
        """A fixed value, which the start follows as a parameter, or what an input holds."""
        entries = self.catalogue.entries
        entry = entries[name].get(self.catalogue.time.at(step + 1)) if step >= 0 else None
        if entry is None or value(entry, exception=False) is None:
            return None
        if getattr(entry, "fixed", True):
            own = f"the value of {name} at step {step}"
            entries[own] = {None: entry}
            return self.symbol(own)
        return casadi.SX(float(entry.value)) if name in self.conditions else None

    def _state_of(self, name: str) -> str | None:
        return self._rate_of.get(name)

    def build(self, rule: Callable[[Time], Any]) -> dict[Time, Any]:
        """A rule may fail at either end, where the steps that it reads do not exist."""
        built, times, errors = {}, list(self.catalogue.time), []
        for at in times:
            try:
                built[at] = rule(at)
            except LookupError as error:
                errors.append(error)
                if at not in (times[0], times[-1]) or (at == times[-1] and not built):
                    raise errors[0] from None
        return built

    def translate(self, expression: Any, at: Time, owner: str) -> Symbolic:
        """A quantity is taken after a step, with the inputs that were applied in it."""
        result = super().translate(expression, at, owner)
        steps = StepTranslator(self)
        timed = {leaf for leaf in steps.leaves_in(steps(expression)) if leaf.step is not None}
        own = 0 if at is None else steps.steps[at]

        def fits(leaf: Leaf, end: int) -> bool:
            may_precede = leaf.name in self.conditions and not self._applied.get(leaf.name)
            return leaf.step == end or (may_precede and leaf.step == end - 1)

        is_once = len({leaf.name for leaf in timed}) == len(timed)
        if not (is_once and any(all(fits(e, end) for e in timed) for end in (own, own + 1))):
            raise InputError(
                f"{owner} relates different steps, but may use only the state after a step and "
                "the inputs of that step; use an input rate penalty (`move_penalties`), or add a "
                "state for the earlier value"
            )
        return result
