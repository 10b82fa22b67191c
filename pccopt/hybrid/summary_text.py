"""The report on learnt terms, as text."""

from pccopt.hybrid.learnt import TermsCard
from pccopt.hybrid.terms import Form

_COLUMNS = {"physics": "physics", "fit": "plain fit", "hybrid": "hybrid"}


def _number(value: float | None) -> str:
    return "failed" if value is None else f"{value:.3g}"


def _describe_term(form: Form) -> str:
    if not form.arguments:
        found = f"{form.applied(form.physics, form.constant):.4g}"
    else:
        values = [row[1] for each in form.arguments for row in each.curve]
        names = ", ".join(each.name for each in form.arguments)
        found = f"{min(values):.4g} to {max(values):.4g} with {names}"
    return f"{form.name}: {found} (physics: {form.physics:.4g})"


def describe_training(card: TermsCard) -> str:
    lines = [_describe_term(form) for form in card.terms]
    if card.errors:
        rows = [["held-out RMS error, open loop", *_COLUMNS.values()]]
        rows += [
            [name, *(_number(errors[key]) for key in _COLUMNS)]
            for name, errors in card.sensors.items()
            if "hybrid" in errors
        ]
        rows.append(["MSE over variance", *(_number(card.errors[key]) for key in _COLUMNS)])
        width = max(len(row[0]) for row in rows)
        lines += ["", *(row[0].ljust(width) + "".join(f"{c:>11}" for c in row[1:]) for row in rows)]
    return "\n".join([*lines, *[""] * bool(card.findings), *card.findings])
