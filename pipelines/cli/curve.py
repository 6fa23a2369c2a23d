"""`lifeval curve`: how a file of interest rates is read."""

from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from pipelines.cli.output import FormatOption, note, print_frame
from pipelines.readers.curves.load import load_curve
from schemas.curve_source import CurveSource
from schemas.errors import InputError


def curve(
    file: Path,
    /,
    *,
    column: str | None = None,
    sheet: str | None = None,
    scale: Literal["fraction", "per_cent"] | None = None,
    volatility_adjustment: bool | None = None,
    shock: Literal["up", "down"] | None = None,
    extrapolation: Literal["last_forward", "smith_wilson"] | None = None,
    ufr: float | None = None,
    alpha: float | None = None,
    last_liquid_point: float | None = None,
    format: FormatOption = "table",
) -> None:
    """Show how a curve is read. The options are the keys of [curves.NAME].

    Parameters
    ----------
    file
        EIOPA's workbook or its zip, or a file of term with rate or discount_factor.
    column
        The country in EIOPA's workbook, such as Euro; in another file the heading of the rates.
    sheet
        The sheet of a workbook that has several.
    scale
        Whether the figures are fractions or per cent.
    volatility_adjustment
        Read EIOPA's sheet with the adjustment.
    shock
        Apply EIOPA's upward or downward shock.
    extrapolation
        How to go on past the last term.
    ufr
        Smith-Wilson's ultimate forward rate, such as 0.033.
    alpha
        Smith-Wilson's speed of convergence.
    last_liquid_point
        The last term that Smith-Wilson fits; by default the file's last.
    """
    keys = {name: value for name, value in locals().items() if name in CurveSource.model_fields}
    if not file.is_file():
        raise InputError(f"there is no file {file}")
    try:
        source = CurveSource.model_validate(keys | {"file": str(file)})
    except ValidationError as error:
        faults = (
            (*map(str, x["loc"]), x["msg"].removeprefix("Value error, ")) for x in error.errors()
        )
        raise InputError(*map(": ".join, faults)) from None
    read = load_curve(source, Path)
    if format == "table":
        dated = {"dated": str(read.day)} if read.day else {}
        note(*(f"{key}: {value}" for key, value in (read.detected | dated).items()))
    print_frame(read.curve.frame(), format, decimals={"rate": 5, "discount_factor": 6})
