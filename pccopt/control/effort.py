"""The iterations and the time of several attempts at one problem."""

import dataclasses

from pccopt.control.plan import Plan


def with_effort_of(plan: Plan, *others: Plan) -> Plan:
    """The plan, with the iterations and the phases' seconds of other attempts added to its own."""
    iterations, phases_s = plan.iterations, dict(plan.phases_s)
    for other in others:
        iterations += other.iterations
        for phase, seconds in other.phases_s.items():
            phases_s[phase] = phases_s.get(phase, 0.0) + seconds
    return dataclasses.replace(plan, iterations=iterations, phases_s=phases_s)
