"""Compare the property and column models with measurements. See docs/results/validation.md."""

from collections.abc import Sequence
from dataclasses import replace

from pccopt.arguments import require_type
from pccopt.errors import InputError, suggest
from pccopt.files import PathLike, as_path
from pccopt.plant.chemistry import CHEMISTRIES
from pccopt.plant.validation import imperial, pilots, properties
from pccopt.plant.validation.imperial_runs import LEAN_FLOW
from pccopt.plant.validation.paper_absorber import layered_capture
from pccopt.plant.validation.results import Validation
from pccopt.plant.validation.transients import compare_transients
from pccopt.tables.quantities import Quantities

STACKED_ABSORBER = "capture_gas_side_pct"
STRIPPER = "reboiler_duty_kW"
_HYDRAULICS = "pressure_drop_Pa_per_m"
_PROPERTIES = {
    "p_co2_kPa": properties.pressures,
    "property": properties.densities_and_viscosities,
    "heat_of_absorption_kJ_per_mol_co2": properties.heats_of_absorption,
    "heat_capacity_kJ_per_kg_K": properties.heat_capacities,
}
# The column that identifies each kind of file. The first three default to the refined chemistry.
_REFINED_KINDS = ("p_co2_kPa", "property", "capture_pct")
_KINDS = tuple(
    dict.fromkeys(
        (*_REFINED_KINDS, STACKED_ABSORBER, STRIPPER, *_PROPERTIES, _HYDRAULICS, LEAN_FLOW)
    )
)
_DEFAULT_CHEMISTRIES = dict.fromkeys(_REFINED_KINDS, "refined") | {LEAN_FLOW: imperial.CHEMISTRY}


def kind_of(table: Quantities) -> str:
    found = [name for name in _KINDS if table.locate(name)]
    if not found:
        raise InputError(f"{table.path} has none of the columns {', '.join(_KINDS)}; see --map")
    if len(found) > 1 and found[0] not in _REFINED_KINDS:
        raise InputError(f"{table.path} has both {found[0]} and {found[1]}; give each its own file")
    return found[0]


def loop_files(paths: Sequence[PathLike]) -> tuple[PathLike, PathLike] | None:
    """The file of stacked absorbers and that of strippers, if there is just one of each."""
    kinds = [kind_of(Quantities(path)) for path in paths]
    if kinds.count(STACKED_ABSORBER) == kinds.count(STRIPPER) == 1:
        return paths[kinds.index(STACKED_ABSORBER)], paths[kinds.index(STRIPPER)]
    return None


def validate(
    path: PathLike, *, chemistry: str | None = None, stripper: PathLike | None = None
) -> Validation:
    """Compare the capture plant's models with a file of measurements.

    The file may hold solvent properties, packing hydraulics, steady pilot-plant runs or measured
    transients. Nothing is fitted to it. docs/results/validation.md lists the columns of each kind
    of file.

    Args:
        path: The path of the table, or a `TableFile`. Its columns determine its kind.
        chemistry: The solvent model: `"calibrated"`, `"wide-range"`, `"refined"` or `"paper"`. Only
            `"wide-range"` covers 15 to 45 wt% MEA. The default is `"refined"` for CO₂ pressures,
            densities, viscosities and single-bed absorbers, `"wide-range"` for transients, and
            `"calibrated"` for all other files.
        stripper: A second table with the stripper's measurements, if `path` holds runs of a
            multi-bed absorber. The runs without intercooling are then solved as a complete solvent
            loop.

    Returns:
        The comparison. Its `series` hold the measured and modelled values of each quantity. Its
        `summary()` is a dict with `mean_error`, the `measure` that defines this error, the number
        of `points`, and `notes` on what was assumed.

    Raises:
        InputError: An argument is invalid, the table is of no known kind, or it has no row within
            the model's range.
        SolveError: The model of a pilot-plant run cannot be solved.
    """
    as_path(path, "path")
    if stripper is not None:
        as_path(stripper, "stripper")
    require_type(chemistry, str | None, "chemistry", "the name of a chemistry")
    if chemistry not in (None, *CHEMISTRIES):
        raise InputError(f"no chemistry {chemistry!r}; {suggest(str(chemistry), CHEMISTRIES)}")
    table = Quantities(path)
    kind = kind_of(table)
    name = chemistry or _DEFAULT_CHEMISTRIES.get(kind, "calibrated")
    if stripper is not None:
        return pilots.closed_loops(table, Quantities(stripper), name)
    found = _compared(table, kind, name)
    return replace(found, notes=(*found.notes, *filter(None, [table.unused_note()])))


def _compared(table: Quantities, kind: str, name: str) -> Validation:
    if kind in _PROPERTIES:
        return _PROPERTIES[kind](table, CHEMISTRIES[name])
    if kind == "capture_pct":
        runs = pilots.absorber_runs(table)
        if name in ("calibrated", "wide-range"):
            return Validation(pilots.CAPTURE_MEASURE, pilots.PilotSolver(name).compare(runs), 0)
        series = pilots.compared(runs, [layered_capture(run, name) for run in runs])
        return Validation(pilots.CAPTURE_MEASURE, series, 0)
    if kind == LEAN_FLOW:
        return compare_transients(table, name)
    if kind == STACKED_ABSORBER:
        return pilots.stacked_absorbers(table, name)
    return pilots.strippers(table, name) if kind == STRIPPER else properties.hydraulics(table)
