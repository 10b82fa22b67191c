"""What a reader must know about the figures of the regulations, and which of them enter the NPV."""

from collections.abc import Iterator, Mapping, Sequence

from pccopt.plant.economics import StorageEconomics
from pccopt.ship.particulars.regulations import SCHEME_NAMES
from pccopt.ship.particulars.ship import Ship

_PAYMENTS = {
    "ets": "EU ETS allowances",
    "fueleu": "the FuelEU penalty",
    "net_zero": "the Net-Zero payment",
}


def regulation_notes(
    ship: Ship, economics: Sequence[StorageEconomics], reasons: Mapping[str, str]
) -> Iterator[str]:
    """`economics` are those of each period, and `reasons` say why a scheme is not shown."""
    rules = ship.regulations
    shown = [key for key in SCHEME_NAMES if key not in reasons]
    yield (
        f"The figures are for a year under the rules of {rules.year}, which are held for the "
        f"plant's whole life. The data are as of {rules.values.as_of}; the bundled values were not "
        "checked against the legal texts."
    )
    if payments := [text for key, text in _PAYMENTS.items() if key in shown]:
        yield (
            f"The NPV counts what the plant changes in {_listed(payments)}. The cost per tonne "
            "avoided includes no such payment."
            + " A CII rating has no price." * ("cii" in shown)
            + " A surplus is given no value." * bool({"fueleu", "net_zero"} & set(shown))
        )
    if "ets" in shown:
        yield _ets_note(ship, economics)
    if "cii" in shown:
        yield (
            "CII's distance follows from the load by the propeller law, and no logged distance is "
            "read. Weather and fouling make it too long, and the rating too good: to match a log, "
            "give design_speed_kn and design_load as they are in service."
        )
    if others := [SCHEME_NAMES[key] for key in shown if key != "ets"]:
        if rules.capture_credit:
            yield (
                f"The CO₂ stored is deducted in {_listed(others)} (regulations.capture_credit). As "
                "far as we know, no such credit is given today."
            )
        else:
            yield (
                f"The CO₂ stored earns no credit in {_listed(others)}, while any fuel that the "
                "plant burns counts. Set regulations.capture_credit = true to deduct it."
            )
    yield from _tonnage_notes(ship, shown)
    for key, reason in reasons.items():
        yield f"{SCHEME_NAMES[key]} is not shown: {reason}."


def _ets_note(ship: Ship, economics: Sequence[StorageEconomics]) -> str:
    from_year = ship.regulations.values.ets.other_gases_from_year
    note = (
        "The EU ETS counts each leg by its priced_share, and allowances are surrendered for "
        f"{_percent([each.surrendered_share for each in economics])} of that. "
    )
    if ship.regulations.year < from_year:
        note += f"Methane and N₂O count only from {from_year}. "
    credited = [each.credited_share for each in economics]
    if min(credited) == 1:
        return (
            note + "The CO₂ stored needs no allowances, on condition that it is stored permanently."
        )
    if max(credited) == 0:
        return note + "The CO₂ captured is not stored permanently, so it counts as emitted."
    return note + f"Of the CO₂ captured, {_percent(credited)} counts as stored permanently."


def _tonnage_notes(ship: Ship, shown: Sequence[str]) -> Iterator[str]:
    data, by_threshold = ship.regulations.values, dict[float, list[str]]()
    for key in shown:
        by_threshold.setdefault(getattr(data, key).least_gross_tonnage, []).append(key)
    for least, keys in by_threshold.items():
        names = _listed([SCHEME_NAMES[key] for key in keys])
        opening = f"Ships under {least:g} GT are exempt from {names}."
        if ship.gross_tonnage is None:
            yield f"{opening} This ship is taken to be larger, as its file gives no gross_tonnage."
        elif ship.gross_tonnage < least:
            yield (
                f"{opening} This ship has {ship.gross_tonnage:g} GT, but is costed as if it were "
                "not exempt."
                + " A priced share of 0 (--priced-share) leaves out the EU's rules."
                * bool({"ets", "fueleu"} & set(keys))
            )


def _percent(shares: Sequence[float]) -> str:
    return " to ".join(f"{100 * share:g} %" for share in sorted({min(shares), max(shares)}))


def _listed(texts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(texts[:-1]), texts[-1])))
