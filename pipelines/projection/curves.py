"""A run's curves: read once from the archived files, and from then on from the view `curves`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl

from pipelines.analyses.work import Work
from pipelines.projection.stored import write_view
from pipelines.store.parts import scan_parts
from schemas.best_estimate import Curves
from schemas.errors import InputError
from schemas.manifest import FigureWarning
from valuation.projection.curve import Curve


class Noticed(NamedTuple):
    """What was noticed in reading the curves."""

    warnings: list[str]
    detected: dict[str, dict[str, str]]


def store_curves(work: Work, locate: Callable[[str], Path]) -> Noticed:
    """Reads the curves, and stores them as they were read."""
    from pipelines.readers.curves.load import load_curve

    variants: dict[str, Curve] = {}
    curves, faults, noticed = {}, [], Noticed([], {})
    for name, source in work.run.curves.items():
        try:
            read = load_curve(source, locate)
        except InputError as error:
            faults += [f"curves.{name}: {message}" for message in error.messages]
            continue
        curves[name] = read.curve
        variants |= {f"{name}/{key}": curve for key, curve in read.variants.items()}
        if read.detected:
            noticed.detected[f"curve {name}"] = read.detected
        if read.day not in (None, day := work.run.valuation_date):
            text = f'curve "{name}" was published for {read.day}, and the valuation date is {day}'
            noticed.warnings.append(FigureWarning(text))
    if faults:
        raise InputError(*faults)
    curves |= {name: curve for name, curve in variants.items() if name not in curves}
    frames = (curve.frame().with_columns(curve=pl.lit(name)) for name, curve in curves.items())
    write_view(work, "curves", pl.concat(frames))
    return noticed


@dataclass(frozen=True)
class StoredCurves:
    """The curves of a run, by name."""

    named: dict[str, Curve]

    @classmethod
    def of(cls, parts: Sequence[Path]) -> "StoredCurves":
        rows = scan_parts(list(parts)).collect().partition_by("curve", as_dict=True)
        return cls({str(name): Curve.of_frame(own) for (name,), own in rows.items()})

    def by_currency(
        self, names: Curves, currencies: Iterable[str], key: str = "best_estimate.curve"
    ) -> dict[str, Curve]:
        found = {}
        for currency in currencies:
            if isinstance(names, dict) and currency not in names:
                raise InputError(f'{key}: there is no curve for "{currency}", which policies have')
            found[currency] = self.named[name_for(names, currency)]
        return found


def name_for(names: Curves, currency: str) -> str:
    return names if isinstance(names, str) else names[currency]
