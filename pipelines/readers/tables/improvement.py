"""Scales of yearly falls in mortality."""

import math

from pipelines.readers.tables.rates import SCALE_CHOICES, Entry, Rates
from schemas.errors import InputError
from schemas.table_source import ImprovementSource, Scale
from valuation.tables import Improvement, Table

# Published scales stay under 10% a year.
_LARGEST = 0.2


def scale_entries(rates: Rates, scale: Scale | None) -> list[Entry]:
    """The scale's rates as fractions, by age and then year."""
    if rates.by_policy_year or rates.select_period:
        raise InputError(
            f"{rates.place}: an improvement scale runs by age, or age and calendar year; "
            "`age_column` and `column` say where they are"
        )
    entries = sorted(rates.as_fractions(scale), key=lambda entry: (entry.row, entry.column or 0))
    for entry in entries:
        if abs(entry.value) > _LARGEST:
            raise InputError(
                f"{rates.at(entry)}: {entry.value:g} is too large for a yearly fall in mortality "
                "(0.01 is 1%); if the rates are on another scale, set `scale` to one of "
                + SCALE_CHOICES
            )
    if all(entry.value <= 0 for entry in entries) and any(entry.value for entry in entries):
        rates.warnings.append(
            "no improvement rate is above 0, so mortality would rise; a fall must be positive"
        )
    return entries


def build_improvement(rates: Rates, source: ImprovementSource, table: Table) -> Improvement:
    """The scale for this table. Notes on ages that it lacks are added to `rates`."""
    if rates.holds != "improvement" and (rates.holds or rates.content in ("lapse", "other")):
        raise InputError(
            f"{rates.place}: this is no improvement scale; "
            'if it does hold yearly falls in mortality, say holds = "improvement"'
        )
    by_age: dict[int, dict[int | None, float]] = {}
    for entry in scale_entries(rates, source.scale):
        # exp(−F·t) is (1 − rate)^t at this rate.
        rate = -math.expm1(-entry.value) if source.exponential else entry.value
        by_age.setdefault(entry.row, {})[entry.column] = rate
    rates.detected["form"] = "exp(−F·t)" if source.exponential else "(1 − F)^t"
    listed = sorted({year for row in by_age.values() for year in row if year is not None})
    years = list(range(listed[0], listed[-1] + 1)) if listed else [None]
    if listed and source.base_year + 1 < listed[0]:
        raise InputError(
            f"{rates.place}: the scale starts in {listed[0]}, so it cannot improve rates of "
            f"base_year {source.base_year}"
        )
    for age, row in by_age.items():
        if lacking := [year for year in years if year not in row]:
            raise InputError(f"{rates.place}: age {age} has no improvement rate for {lacking[0]}")
    scale = {age: tuple(row[year] for year in years) for age, row in by_age.items()}
    _extend(scale, rates, source, table)
    return Improvement(source.base_year, scale, listed[0] if listed else None)


def _extend(
    scale: dict[int, tuple[float, ...]], rates: Rates, source: ImprovementSource, table: Table
) -> None:
    first, last = min(scale), max(scale)
    # A q of 1 is never improved.
    end = table.last_age - (table.q[table.last_age - table.first_age] == 1)
    younger = range(min((table.first_age, *table.select)), first)
    older = range(last + 1, 2 * end + 200 if table.last_rate_repeats else end + 1)
    for ages, edge, side in ((younger, first, "below"), (older, last, "above")):
        if not ages:
            continue
        said = source.extend_ages or (side == "above" and rates.open_ended)
        if said or (side == "above" and not any(scale[edge])):
            scale |= dict.fromkeys(ages, scale[edge])
            rate = "the rates of that age" if any(scale[edge]) else "0, as at that age"
            rates.detected[f"{side} age {edge}"] = rate
            if not said:
                rates.warnings.append(
                    f"the scale stops at age {edge} at a rate of 0, and goes on at 0"
                )
        else:
            rates.warnings.append(
                f"the scale has no rates {side} age {edge}, so a policy that needs one is "
                f"rejected; extend_ages = true uses those of age {edge}"
            )
