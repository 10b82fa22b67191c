"""One leg of a route: how long it lasts, and its engine load or its speed."""

from typing import Annotated, Any, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from pccopt.plant.conditions import SEA_RANGE_K
from pccopt.settings import Settings
from pccopt.ship.loads import MAX_VOYAGE_HOURS

FASTEST_KN = 60.0
# A passage plan rounds its hours, speeds and distances, so they need agree only this closely.
_ROUNDING_SHARE = 0.03

_Share = Annotated[float, Field(ge=0, le=1, strict=True)]


def _is_positive(given: Any) -> bool:
    return isinstance(given, int | float) and not isinstance(given, bool) and 0 < given < 1e9


class Leg(Settings):
    """Of `hours`, `speed_kn` and `distance_nm`, two give the third."""

    name: str = Field(default="", max_length=200)
    # These two come before `hours`, so that a wrong one is blamed, and not the hours it gives.
    speed_kn: float | None = Field(default=None, ge=0, le=FASTEST_KN, strict=True)
    distance_nm: float | None = Field(default=None, ge=0, le=1e6, strict=True)
    hours: float = Field(gt=0, le=MAX_VOYAGE_HOURS, strict=True)
    load: _Share | None = None
    sea_temperature_K: float | None = Field(
        default=None, ge=SEA_RANGE_K[0], le=SEA_RANGE_K[1], strict=True
    )
    priced_share: _Share | None = None
    empty_tank: bool = False

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = {k: v for k, v in values.items() if not (k == "hours" and v is None)}
        hours, speed, miles = map(values.get, ("hours", "speed_kn", "distance_nm"))
        if values.get("load") is not None:
            for key in (key for key in ("speed_kn", "distance_nm") if values.get(key) is not None):
                raise ValueError(
                    f"both load and {key} are given; give hours and a load, or two of hours, "
                    "speed_kn and distance_nm"
                )
        if hours is None and _is_positive(miles) and _is_positive(speed):
            return values | {"hours": miles / speed}
        if speed is None and _is_positive(hours) and (miles == 0 or _is_positive(miles)):
            return values | {"speed_kn": miles / hours}
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.load is None and self.speed_kn is None:
            raise ValueError("load is missing; give it, or speed_kn")
        sailed_nm = (self.speed_kn or 0.0) * self.hours
        if abs((self.distance_nm or sailed_nm) - sailed_nm) > _ROUNDING_SHARE * sailed_nm or (
            self.distance_nm == 0 < sailed_nm
        ):
            raise ValueError(
                f"{self.hours:g} hours at {self.speed_kn:g} kn are {sailed_nm:g} nautical miles, "
                f"not distance_nm = {self.distance_nm:g}; leave out one of the three"
            )
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A leg of a load has the keys that it has always had."""
        optional = ("speed_kn", "distance_nm", "load")
        return {k: v for k, v in dump(self).items() if v is not None or k not in optional}
