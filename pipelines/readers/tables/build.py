"""From the numbers in a file to a table of probabilities."""

from decimal import Decimal
from itertools import pairwise

from pipelines.readers.tables.rates import SCALE_CHOICES, Entry, Rates
from schemas.errors import InputError
from schemas.table_source import OLDEST_AGE, TableSource
from valuation.tables import Table

# Rates by age or policy year; for a select table, by duration.
Row = dict[int, float]


def build_table(
    name: str, rates: Rates, source: TableSource, elsewhere: Rates | None = None
) -> Table:
    """The table. What was found and what looks odd is added to `rates`.

    `elsewhere` has the ultimate rates, where `ultimate` names their place.
    """
    entries = rates.entries if rates.holds == "l" else _probabilities(rates, source)
    rates.detected.setdefault("holds", rates.holds or "q")
    if elsewhere:
        entries = [entry for entry in entries if entry.column is not None]
    ultimate, select = _arrange(entries, rates, source)
    if elsewhere:
        ultimate = _ultimate_from(elsewhere, rates, source)
    if rates.holds == "l":
        ultimate, select = _from_survivors(ultimate, select, rates, source)
    if source.ultimate_only:
        select = {}
        if not ultimate:
            raise InputError(
                f"{rates.place}: ultimate_only is set, but the file has no ultimate rates"
            )
    if source.file and not rates.by_policy_year:
        _drop_padding(ultimate, select, rates)
    if not ultimate and not any(select.values()):
        raise InputError(f"{rates.place}: the table has no rates")
    repeats = source.last_rate_repeats or (rates.open_ended and rates.by_policy_year)
    period = rates.select_period
    if repeats:
        rates.repeats_from = max(ultimate) if ultimate else min(select) + period - 1
    if not ultimate and repeats:
        select = {age: _repeated(row, period, age) for age, row in select.items()}
    first = 1 if rates.by_policy_year else min(ultimate or select)
    # Without ultimate rates, what follows the select period is missing, and not the table's end.
    last = max(ultimate) if ultimate else OLDEST_AGE
    table = Table(
        tuple(ultimate.get(at) for at in range(first, last + 1)),
        0 if rates.by_policy_year else first,
        name,
        {
            age: tuple(row.get(at) for at in range(max(period, max(row) + 1)))
            for age, row in sorted(select.items())
            if row
        },
        by_policy_year=rates.by_policy_year,
        last_rate_repeats=repeats,
    )
    if not ultimate and not repeats:
        rates.warnings.append(
            "the file has no ultimate rates, so none follows the select period; "
            'ultimate = { sheet = "..." } or ultimate = { file = "..." } says where they are'
            + "; last_rate_repeats = true goes on with the last duration"
            * (rates.content in ("lapse", "other"))
        )
    if rates.open_ended and not repeats and ultimate and ultimate[last] < 1:
        rates.warnings.append(
            f"the rate for {last} and over is used for age {last} alone; "
            "last_rate_repeats = true uses it for all later ages"
        )
    return table


def _ultimate_from(other: Rates, rates: Rates, source: TableSource) -> Row:
    """Another place's ultimate rates by attained age: l for a select table of l, and else q."""
    if not rates.select_period:
        raise InputError(
            f"{rates.place}: `ultimate` is set, but no select rates were found; "
            "name them with `select_columns` or `duration_column`"
        )
    keys = source.ultimate.model_dump(include={"scale", "holds"}) if source.ultimate else {}
    own = TableSource(file=source.file, **keys)
    entries = other.entries if other.holds == "l" else _probabilities(other, own)
    found = {entry.row: entry.value for entry in entries if entry.column is None}
    if not found or other.by_policy_year or other.holds == "improvement":
        raise InputError(f"{other.place}: `ultimate` names no ultimate rates by age")
    by = source.ultimate_by or other.ultimate_by
    if by is None:
        raise _which_ultimate_age(other.place, rates.select_period)
    if rates.holds == "l" and other.holds != "l":
        raise InputError(f'{other.place}: select survivors need ultimate survivors, holds = "l"')
    if other.holds == "l" and rates.holds != "l":
        found = _from_survivors(found, {}, other, own)[0]
    shift = (other.select_period or rates.select_period) if by == "entry_age" else 0
    rates.warnings += [f"{other.place}: {warning}" for warning in other.warnings]
    rates.detected["heading"] += f"; ultimate {other.detected['heading']}"
    rates.detected["ultimate rates"] = other.place
    return {age + shift: value for age, value in found.items()}


def _which_ultimate_age(place: str, period: int) -> InputError:
    return InputError(
        f"{place}: the file does not say which age the ultimate rate in row x has; set\n"
        f'  ultimate_by = "entry_age"     # it is for age x + {period}\n'
        '  ultimate_by = "attained_age"  # it is for age x'
    )


def _repeated(row: Row, period: int, age: int) -> Row:
    last = row.get(period - 1)
    return row if last is None else row | dict.fromkeys(range(period, 131 - age), last)


def _probabilities(rates: Rates, source: TableSource) -> list[Entry]:
    entries = rates.as_fractions(source.scale)
    values = [entry.value for entry in sorted(entries, key=lambda e: e.row) if entry.column is None]
    falling = (
        len(values) > 2 and all(a >= b for a, b in pairwise(values)) and values[0] > values[-1]
    )
    outside = [entry for entry in entries if not 0 <= entry.value <= 1]
    if outside:
        above = sum(entry.value > 1 for entry in outside)
        hint = ""
        if above and falling and not rates.by_policy_year:
            hint = '; if these are survivors, say holds = "l"'
        if above > 1 or above == len(entries):
            hint += f"; if these are rates on another scale, set `scale` to one of {SCALE_CHOICES}"
        hint = hint or "; correct it, or pick other cells with `column`, `cells` or `where`"
        more = f" (and so are {len(outside) - 1:,} more)" if len(outside) > 1 else ""
        first = outside[0]
        raise InputError(
            f"{rates.at(first)}: {first.value:.10g} is outside 0 to 1{more}, "
            f"so it is no probability{hint}"
        )
    if rates.holds == "p":
        entries = [entry._replace(value=float(1 - Decimal(repr(entry.value)))) for entry in entries]
        values = [1 - value for value in values]
    early = values[: len(values) // 4 + 1]
    like_survival = len(values) > 2 and min(early) > 0.8 and values[-1] < values[0]
    if like_survival and source.file and not source.holds:
        raise InputError(
            f"{rates.place}: q would start near 1 and fall, as survival does; "
            'say holds = "l", holds = "p" or, if they are rates of exit, holds = "q"'
        )
    return entries


def _arrange(entries: list[Entry], rates: Rates, source: TableSource) -> tuple[Row, dict[int, Row]]:
    """The ultimate rates by attained age, and the select rates by entry age and duration."""
    period = rates.select_period
    ultimate = {entry.row: entry.value for entry in entries if entry.column is None}
    if not period:
        for key in ("select_by", "ultimate_by"):
            if getattr(source, key):
                rates.warnings.append(f"`{key}` has no effect: no select rates were found")
        return ultimate, {}
    by = source.select_by or rates.select_by
    if source.select_by and rates.select_by not in (None, by):
        rates.warnings.append(
            f'select_by = "{by}" is used, though the file is by {rates.select_by}'
        )
    ultimate_by = source.ultimate_by or (by if by == "attained_age" else rates.ultimate_by)
    needless = (period == 1 or source.ultimate_only) and ultimate_by == "attained_age"
    if by is None and not needless:
        raise InputError(
            f"{rates.place}: the file does not say by which age its select rates run; set\n"
            '  select_by = "entry_age"     # row x holds q[x], q[x]+1, ...\n'
            '  select_by = "attained_age"  # row x holds q[x], q[x-1]+1, ...'
        )
    if ultimate and ultimate_by is None:
        raise _which_ultimate_age(rates.place, period)
    if ultimate_by == "entry_age":
        ultimate = {age + period: value for age, value in ultimate.items()}
        rates.detected["ultimate rates"] = f"row x holds age x + {period}"
    rates.detected["select"] = f"{period} years, rows by {(by or 'entry_age').replace('_', ' ')}"
    if by == "attained_age" and not ultimate and source.last_rate_repeats:
        ultimate = {entry.row: entry.value for entry in entries if entry.column == period - 1}
    select: dict[int, Row] = {}
    for entry in entries:
        if entry.column is not None:
            age = entry.row - entry.column if by == "attained_age" else entry.row
            select.setdefault(age, {})[entry.column] = entry.value
    if by == "attained_age":
        # The first rows also hold the later years of entry ages that the table does not have.
        select = {age: row for age, row in select.items() if 0 in row}
    return ultimate, select


def _from_survivors(
    alive: Row, select: dict[int, Row], rates: Rates, source: TableSource
) -> tuple[Row, dict[int, Row]]:
    """q = d/l. By age, those alive at the last age all die in that year."""
    if source.scale:
        raise InputError(
            f'{rates.place}: survivors l have no `scale`; if these are rates, say holds = "q"'
        )
    for entry in rates.entries:
        if entry.value < 0:
            raise InputError(f"{rates.at(entry)}: l = {entry.value:g} is negative")
    lines = {entry.row: entry for entry in rates.entries}

    def falls(row: Row, start: int) -> Row:
        ages = sorted(row)
        while ages and not row[ages[0]]:
            del ages[0]
        for age, later in pairwise(ages):
            if row[later] > row[age]:
                entry = None if select else lines.get(start + later)
                raise InputError(
                    f"{rates.at(entry) if entry else rates.place}: l rises from {row[age]:.10g} to "
                    f'{row[later]:.10g}; if these are no survivors, say holds = "q" or pick '
                    "another `column`"
                )
        return {at: (row[at] - row[at + 1]) / row[at] for at in ages if row[at] and at + 1 in row}

    period = rates.select_period
    for age, row in select.items():
        if age + period in alive:
            row[period] = alive[age + period]
    if alive and not rates.by_policy_year:
        last = max(alive)
        if alive[last] > 0.2 * max(alive.values()):
            rates.warnings.append(
                f"l stops at age {last} with {alive[last]:g} alive, who all die in that year"
            )
        alive = alive | {last + 1: 0.0}
    return falls(alive, 0), {age: falls(row, age) for age, row in select.items()}


def _drop_padding(ultimate: Row, select: dict[int, Row], rates: Rates) -> None:
    """Take out zeros that only fill the grid, and whatever follows the first q of 1."""
    filled = sorted(age for age, rate in ultimate.items() if rate)
    if not filled or rates.content in ("lapse", "other"):
        return
    end = next((age for age in filled if ultimate[age] == 1), filled[-1])
    # With nothing said of the content, a rate this high at this age can only be mortality.
    mortality = rates.content == "mortality" or (end >= 80 and ultimate[end] >= 0.1)
    if mortality or ultimate[end] == 1:
        after = [ultimate.pop(age) for age in sorted(ultimate) if age > end]
        if any(0 < rate < 1 for rate in after):
            rates.warnings.append(
                f"q is 1 at age {end}, where the table ends; later rates are not used"
            )
        elif 0 in after:
            rates.warnings.append(f"the zeros after age {end} are taken as padding and left out")
        for row in select.values():
            while row and not row[max(row)]:
                del row[max(row)]
    leading = [age for age in ultimate if age < filled[0]]
    if len(leading) > 1 and mortality:
        for age in leading:
            del ultimate[age]
        rates.warnings.append(f"the zeros before age {filled[0]} are taken as padding and left out")
