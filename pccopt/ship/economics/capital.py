"""What the plant costs to install and to keep, and what it weighs, from its sizes alone."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from pccopt.ship.economics.basis import design_basis, finance_of
from pccopt.ship.economics.equipment_list import (
    QUENCH_PACKING_M,
    Item,
    column_height_m,
    equipment_list,
    solvent_inventory_t,
)
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.scenario import Scenario

# Sizes in place of the scenario's, by their keys. It is far quicker than `Scenario.replace`.
TrialSizes: TypeAlias = Mapping[str, float] | None

# Assumed: piping, ducts and foundations add this much to the weight of the equipment.
OUTFIT_WEIGHT_FACTOR = 1.3

CAPITAL, MAINTENANCE, LOST_CARGO, CREW = "annualised capital", "maintenance", "lost cargo", "crew"


class Equipment(NamedTuple):
    """One line of the plant's equipment list.

    Attributes:
        name: What it is.
        size: Its size, as text with units.
        installed_usd: Its cost, installed on board.
        weight_t: Its weight when empty, with piping and foundations.
        volume_m3: The space that it fills, without room for access.
        source: The cost correlations, and how a size outside their range was treated.
    """

    name: str
    size: str
    installed_usd: float
    weight_t: float
    volume_m3: float
    source: str


def equipment(scenario: Scenario, sizes: TrialSizes = None) -> list[Equipment]:
    """The plant's equipment and its first fill of solvent. An item of no size is left out."""
    basis, finance = design_basis(scenario, sizes), finance_of(scenario)
    solvent_t = solvent_inventory_t(basis)
    amine_t = basis.plant.amine_mass_fraction * solvent_t
    first_fill = Equipment(
        "first fill of solvent",
        f"{solvent_t:.1f} t, with {amine_t:.1f} t of amine",
        amine_t * finance.amine_usd_per_t,
        solvent_t,
        0.0,
        "finance.amine_usd_per_t, with no installation factor",
    )
    return [*(_installed(item, finance) for item in equipment_list(basis)), first_fill]


def _installed(item: Item, finance: Finance) -> Equipment:
    land_usd = sum(
        part.quantity
        * part.material_factor
        * part.correlation.purchased_usd(part.size, finance.cost_index)
        * (finance.package_installation_factor if part.is_package else finance.installation_factor)
        for part in item.parts
    )
    sources = dict.fromkeys(part.correlation.citation(part.size) for part in item.parts)
    return Equipment(
        item.name,
        item.size,
        finance.marine_factor * land_usd,
        OUTFIT_WEIGHT_FACTOR * item.weight_t,
        item.volume_m3,
        "; ".join(sources),
    )


def fixed_annual_costs(finance: Finance, capital_usd: float, cargo_t: float) -> dict[str, float]:
    """The yearly costs in $ that do not depend on how the plant is run, by name."""
    return {
        CAPITAL: capital_usd / finance.annuity_factor,
        MAINTENANCE: finance.maintenance_share * capital_usd,
        LOST_CARGO: finance.lost_cargo_usd_per_t_year * cargo_t,
        CREW: finance.crew_usd_per_year,
    }


def fixed_annual_usd(scenario: Scenario, sizes: TrialSizes = None) -> float:
    """Annualised capital, maintenance, lost cargo and crew. It is smooth in each size, and rises.

    The cargo that is lost is the weight of the plant with its tanks full.
    """
    items = equipment(scenario, sizes)
    capital_usd = sum(item.installed_usd for item in items)
    cargo_t = sum(item.weight_t for item in items) + design_basis(scenario, sizes).sizes.tank_t
    return sum(fixed_annual_costs(finance_of(scenario), capital_usd, cargo_t).values())


def column_heights_m(scenario: Scenario, sizes: TrialSizes = None) -> dict[str, float]:
    """The height of each column's shell, which is its packing's and a constant."""
    basis = design_basis(scenario, sizes)
    return {
        "quench": column_height_m(QUENCH_PACKING_M),
        "absorber": column_height_m(basis.sizes.absorber_height_m, basis.plant.absorber_beds),
        "stripper": column_height_m(basis.sizes.stripper_height_m),
    }


def plant_height_m(scenario: Scenario, sizes: TrialSizes = None) -> float:
    """The height of the tallest column."""
    return max(column_heights_m(scenario, sizes).values())


def plant_volume_m3(scenario: Scenario, sizes: TrialSizes = None) -> float:
    """The space that all equipment fills, with the CO2 tanks and without room for access."""
    return sum(item.volume_m3 for item in equipment_list(design_basis(scenario, sizes)))
