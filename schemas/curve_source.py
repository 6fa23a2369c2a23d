"""The run file's `[curves.NAME]`: where a curve of discount factors comes from."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.basis import Rate
from schemas.section import Section

_OF_A_FILE = ("sheet", "column", "scale", "shock", "volatility_adjustment", "extrapolation")
_OF_SMITH_WILSON = ("ufr", "alpha", "last_liquid_point")


class CurveSource(Section):
    """A flat rate, EIOPA's publication, or a plain file of terms and rates."""

    rate: Rate | None = None
    file: str | None = Field(default=None, min_length=1)
    sheet: str | None = None
    # In EIOPA's workbook the country; in a plain file the heading of the rates.
    column: str | None = None
    scale: Literal["fraction", "per_cent"] | None = None
    volatility_adjustment: bool | None = None
    shock: Literal["up", "down"] | None = None
    extrapolation: Literal["last_forward", "smith_wilson"] | None = None
    ufr: Rate | None = None
    alpha: Annotated[float, Field(ge=0.01, le=1, strict=True)] | None = None
    last_liquid_point: Annotated[float, Field(gt=0, strict=True)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.rate is None) == (self.file is None):
            raise ValueError("a curve needs either rate or file")
        given = {key for key, value in self if value is not None}
        faults = [f'"{x}" needs a file' for x in _OF_A_FILE if x in given and not self.file]
        if self.extrapolation == "smith_wilson":
            faults += [f"smith_wilson needs {x}" for x in ("ufr", "alpha") if x not in given]
        else:
            needs = 'needs extrapolation = "smith_wilson"'
            faults += [f'"{x}" {needs}' for x in _OF_SMITH_WILSON if x in given]
        if faults:
            raise ValueError("\n".join(faults))
        return self
