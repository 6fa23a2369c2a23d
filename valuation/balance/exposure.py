"""What a batch brings to the treaties, in the run's currency: its covers, and their years."""

from collections.abc import Iterator, Mapping
from functools import partial

import polars as pl

from schemas.balance import Treaty
from schemas.errors import InputError
from schemas.terms import MAX_LIVES, of_life
from valuation.assumptions import Assumptions, Period
from valuation.balance import held, years
from valuation.balance.book import Whole
from valuation.balance.readings import asked_by, years_read
from valuation.balance.units import unit_rows
from valuation.engine.book import value_policies
from valuation.frames import terms_only, with_defaults
from valuation.keys import per_distinct, places_in
from valuation.model.dates import contract_months, day_before, months_between

# A cover has a row for its policy year at the opening, for the last one, and for each between.
OPENING, BETWEEN, LAST = range(3)
MOMENT, K = pl.col("moment"), pl.col("k")


def covers_of(
    whole: Whole, treaties: Mapping[str, Treaty], assumptions: Assumptions
) -> pl.DataFrame:
    """A `row` for each cover under a treaty, with its accounts for all its policies, bonus apart.

    `under.NAME` says which treaties it is under, and `commission.NAME` is what a quota share of
    the whole would pay. `whole` must have been valued with what is `asked_by` the treaties.
    """
    policies = with_defaults(terms_only(whole.covers, assumptions.edition))
    under = {f"under.{name}": treaty.covers() for name, treaty in treaties.items()}
    chosen = policies.select(**under).with_row_index("row").filter(pl.any_horizontal(*under))
    rows = chosen["row"]
    named = policies.select(
        *("policy_id", "product", "issue_date", "count", "sum_assured", "exit_date"),
        cover=pl.col("cover").cast(pl.String).fill_null(""),
        life=pl.coalesce("insured_id", "policy_id"),
        currency=held.currencies(policies, assumptions),
        months=contract_months(),
    )[rows]
    valued = whole.alone.results.select(
        *("status", "new_business", "policy_year", "gross_premiums", "benefits"),
        *("opening_booked_reserve", "booked_reserve", "unearned_premium"),
        opening_unearned=whole.alone.opening_unearned,
    )[rows]
    covers = chosen.hstack(named).hstack(valued).hstack(held.rates(named, assumptions))
    ends = years.months_after(covers["issue_date"], covers["months"])
    covers = covers.with_columns(ends=ends).with_columns(
        sum_assured=pl.col("sum_assured") * pl.col("closing"),
        last_day=pl.min_horizontal("exit_date", day_before(pl.col("ends"))),
    )
    commissions = {
        f"commission.{name}": whole.alone.asked[f"commission_{name}"][rows] * covers["count"]
        for name, treaty in treaties.items()
        if treaty.kind == "quota_share"
    }
    return covers.with_columns(**commissions).drop("exit_date", "months")


def years_of(
    whole: Whole,
    covers: pl.DataFrame,
    treaties: Mapping[str, Treaty],
    assumptions: Assumptions,
    period: Period,
) -> pl.DataFrame:
    """The policy years k of the covers that the treaties need, for one policy of each `row`.

    A year runs from `since` to `until`, and is judged as it stood on its `day`: with the sum
    `at_risk`, of which `bonus_at_risk` is the bonus's, converted at `rate`.
    """
    spells = pl.concat(_moments(covers, treaties, period))
    present = terms_only(whole.covers, assumptions.edition)

    def valued(policies: pl.DataFrame, own: pl.DataFrame) -> pl.DataFrame:
        until = own.select(pl.when(MOMENT == BETWEEN).then("day").otherwise(period.closing))[:, 0]
        found = value_policies(policies, assumptions, period, until=until, asked=asked_by(treaties))
        return years_read(found.asked, own["moment"] == OPENING)

    # Only a long period has years between its ends, which the valuation has not stopped at.
    ends, between = (spells.filter(x) for x in (MOMENT != BETWEEN, MOMENT == BETWEEN))
    spells = ends.hstack(years_read(whole.alone.asked[ends["row"]], ends["moment"] == OPENING))
    if between.height:
        between = between.hstack(valued(present[between["row"]], between))
        spells = pl.concat([spells, between], rechunk=True)
    bonus = _bonus_sums(whole, spells)
    of_bonus = pl.zeros(spells.height, eager=True)
    if len(some := (bonus > 0).arg_true()):
        unit = valued(unit_rows(present[spells["row"][some]]), spells[some])["at_risk"]
        of_bonus.scatter(some, bonus[some] * unit)
    at_risk = ((pl.col("at_risk") + of_bonus) * pl.col("rate")).clip(lower_bound=0.0)
    issued, k = present["issue_date"][spells["row"]], spells["k"]
    spells = spells.with_columns(
        at_risk=at_risk,
        bonus_at_risk=pl.min_horizontal(at_risk, pl.col("rate") * of_bonus.clip(0.0)),
        since=years.months_after(issued, 12 * k),
        day=pl.min_horizontal("left_on", day_before(pl.col("ends"))),
    ).with_columns(until=pl.min_horizontal("last_day", years.year_end(issued, k)))
    rates = {
        f"q.{name}": _own_rates(name, treaty, present[spells["row"]], spells, assumptions)
        for name, treaty in treaties.items()
        if treaty.mortality
    }
    kept = ("row", "moment", "stays", "k", "s", "since", "until", "day", "rate", "q")
    return spells.select(*kept, "at_risk", "bonus_at_risk", **rates)


def _moments(
    covers: pl.DataFrame, treaties: Mapping[str, Treaty], period: Period
) -> Iterator[pl.DataFrame]:
    surplus = [f"under.{name}" for name, treaty in treaties.items() if treaty.kind == "surplus"]
    by_year = pl.any_horizontal(False, *surplus) & held.ACTIVE
    first = (months_between(years.ISSUE, pl.lit(period.opening)) // 12).clip(-1)
    covers = covers.with_columns(first=first, last=pl.col("policy_year") - 1)

    def at(
        moment: int, rows: pl.DataFrame, day: pl.Expr | pl.Series, rate: pl.Expr
    ) -> pl.DataFrame:
        stays = held.STAYS & (moment == LAST)
        return rows.select(
            "row",
            "ends",
            "last_day",
            moment=pl.lit(moment, pl.Int8),
            stays=stays,
            day=day,
            rate=rate,
        )

    average = pl.col("average")
    last_rate = pl.when(held.STAYS).then("closing").otherwise(average)
    yield at(LAST, covers.filter(by_year | held.STAYS), pl.lit(period.closing), last_rate)
    rows = covers.filter(by_year)
    yield at(OPENING, rows.filter(held.OPENS), pl.lit(period.opening), pl.col("opening"))
    while (rows := rows.filter(pl.col("first") + 1 < pl.col("last"))).height:
        rows = rows.with_columns(pl.col("first") + 1)
        yield at(BETWEEN, rows, years.year_end(rows["issue_date"], rows["first"]), average)


def _bonus_sums(whole: Whole, spells: pl.DataFrame) -> pl.Series:
    if whole.bonuses is None:
        return pl.zeros(spells.height, eager=True)
    place = places_in(whole.bonuses.rows, whole.covers.height)
    sums = whole.bonuses.figures.select("opening_bonus_sum", "bonus_sum", "closing_bonus_sum")
    then = pl.when(MOMENT == OPENING).then("opening_bonus_sum").when("stays")
    held_sum = then.then("closing_bonus_sum").otherwise("bonus_sum").fill_null(0.0)
    return spells.hstack(sums[place[spells["row"]]]).select(held_sum).to_series()


def _own_rates(
    name: str, treaty: Treaty, terms: pl.DataFrame, spells: pl.DataFrame, assumptions: Assumptions
) -> pl.Series:
    """q on the treaty's own tables, times the mortality factor; for joint lives, of either."""
    terms = with_defaults(terms)
    needed = terms.select(treaty.covers() & (spells["at_risk"] > 0)).to_series()
    rows = terms.with_columns(spells["k"], year=years.ISSUE.dt.year())
    lives = range(1, MAX_LIVES + 1)
    several = pl.col("entry_age_2").is_not_null() & (pl.col("life_status") != "joint")
    faults: list[pl.Expr] = [
        pl.when(several).then(pl.lit("its tables serve single and joint lives only"))
    ]
    stays, schema = pl.lit(1.0), {"q": pl.Float64, "fault": pl.String}
    for life in (life for life in lives if rows[of_life("entry_age", life)].count()):
        age = pl.when(needed).then(of_life("entry_age", life))
        keys = rows.select(of_life("sex", life), age, "year", "k")
        found = per_distinct(keys, partial(_rate, treaty, assumptions), schema)
        rated = (pl.col("mortality_factor") * found["q"]).clip(upper_bound=1.0)
        stays *= 1 - rated * spells["length"]
        faults.append(pl.lit(found["fault"]))
    rows = rows.with_columns(q=1 - stays, fault=pl.when(needed).then(pl.coalesce(faults)))
    if (wrong := rows.drop_nulls("fault")).height:
        places = wrong.select("file", "line", "policy_id", "fault").unique(maintain_order=True)
        told = "{} line {}, policy {}: reinsurance.{name}.mortality: {}"
        raise InputError(*(told.format(*place, name=name) for place in places.head(50).rows()))
    return rows["q"]


def _rate(
    treaty: Treaty, assumptions: Assumptions, sex: str | None, age: int | None, year: int, k: int
) -> tuple[float, str | None]:
    names = treaty.mortality or {}
    table = names if isinstance(names, str) else names.get(sex or "")
    if age is None:
        return 0.0, None
    if table is None:
        return 0.0, f'there is no table for the sex "{sex or ""}"'
    track = assumptions.tables[table].track(age, year, close=False, from_year=k)
    if k < len(track.q):
        return track.q[k], None
    return 0.0, f'table "{table}" has no rate at age {age + k}'
