"""The treaties in turn, each on what the earlier ones leave of all covers of some lives."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from schemas.balance import CEDED_AMOUNTS, Treaty
from valuation.balance import formulas
from valuation.balance.exposure import LAST, MOMENT, OPENING
from valuation.balance.years import rate_in
from valuation.frames import ZERO, only, plain_zero, ratio

AT_RISK, BONUS, CEDED = pl.col("at_risk"), pl.col("bonus_at_risk"), pl.col("ceded")
_COUNT, _PLACE, _STAYS = pl.col("count"), pl.col("place"), pl.col("stays")
_R0, _R1, _R = pl.col("opening"), pl.col("closing"), pl.col("average")
# What a treaty takes, and the cover's account from which it is taken: both in its own currency.
_ACCOUNTS = {
    "ceded_premiums": "gross_premiums",
    "recoveries": "benefits",
    "opening_ceded_reserve": "opening_booked_reserve",
    "ceded_reserve": "booked_reserve",
    "opening_ceded_unearned": "opening_unearned",
    "ceded_unearned": "unearned_premium",
}


@dataclass(frozen=True)
class Cessions:
    """`rows` has a row for each cover and treaty, with the columns of reinsurance_results.

    `retained` says what is left of a future claim on one policy: its `share` of the claim, bonus
    apart, less the sum that a death `recovers`.
    """

    rows: pl.DataFrame
    retained: pl.DataFrame


def cede(
    covers: pl.DataFrame,
    spells: pl.DataFrame,
    treaties: Mapping[str, Treaty],
    opening: date,
    fixed: Mapping[str, pl.DataFrame],
) -> Cessions:
    """`covers` and their years `spells` are tied by `id`.

    `fixed` has, by treaty, the `ceded_share` that an earlier run fixed for a policy_id and cover.
    """
    covers = covers.sort("life", "issue_date", "policy_id", "cover").with_columns(
        place=pl.row_index(), person=pl.col("life").rle_id(), share=1.0, recovers=0.0
    )
    spells = spells.join(covers.select("id", "place", "person"), on="id").sort(
        "place", "moment", "k"
    )
    found = []
    for order, (name, treaty) in enumerate(treaties.items()):
        under = covers[f"under.{name}"]
        if treaty.kind == "quota_share":
            taken, spells = _quota(covers, spells, name, treaty.share or 0.0, under)
        else:
            covers = _with_shares(covers, treaty, under, fixed.get(name))
            taken, spells = _surplus(covers, spells, name, treaties, under, opening)
        found.append(_results(covers.hstack(taken), name, order))
        covers = _left(covers, taken, treaty, under)
    retained = covers.filter((pl.col("share") < 1) | (pl.col("recovers") > 0))
    rows = pl.concat(found).sort("id", "order")
    return Cessions(rows, retained.select("id", "share", "recovers"))


def _by_cover(covers: pl.DataFrame, spells: pl.DataFrame, **amounts: pl.Expr) -> pl.DataFrame:
    """Sums over each cover's years, one year at a time, so that their order is fixed."""
    sums = {name: pl.zeros(covers.height, eager=True) for name in amounts}
    rest = spells.select("place", **amounts)
    while rest.height:
        first = (rest["place"] != rest["place"].shift()).fill_null(True)
        now, rest = rest.filter(first), rest.filter(~first)
        for name, so_far in sums.items():
            so_far.scatter(now["place"], so_far[now["place"]] + now[name])
    return pl.DataFrame(sums)


def _quota(
    covers: pl.DataFrame, spells: pl.DataFrame, name: str, share: float, under: pl.Series
) -> tuple[pl.DataFrame, pl.DataFrame]:
    spells = spells.with_columns(
        ceded=only(pl.lit(under[spells["place"]]), formulas.quota(share, AT_RISK - BONUS))
    )
    sources = _ACCOUNTS | {"commission": f"commission.{name}"}
    taken = covers.select(
        **{x: only(pl.lit(under), formulas.quota(share, pl.col(y))) for x, y in sources.items()},
        ceded_share=pl.when(under).then(share),
    )
    return _with_sums(taken, covers, spells), spells.with_columns(AT_RISK - CEDED)


def _with_sums(taken: pl.DataFrame, covers: pl.DataFrame, spells: pl.DataFrame) -> pl.DataFrame:
    closing = _by_cover(covers, spells.filter(_STAYS), ceded_at_risk=CEDED, at_risk=AT_RISK)
    return taken.hstack(closing)


def _with_shares(
    covers: pl.DataFrame, treaty: Treaty, under: pl.Series, fixed: pl.DataFrame | None
) -> pl.DataFrame:
    """Adds the share that is `fixed` at issue, from the sums assured then in force."""
    shares = pl.zeros(covers.height, eager=True).clear(covers.height)
    if treaty.cession != "fixed_share":
        return covers.with_columns(fixed=shares)
    own = covers.filter(under).select(
        *("place", "person", "policy_id", "cover"),
        day="issue_date",
        since="issue_date",
        until=pl.col("last_day").fill_null(date.max),
        amount="sum_assured",
    )
    layer = formulas.ceded_layer(
        pl.lit(_earlier(own, own)), pl.col("amount"), treaty.retention or 0.0, treaty.limit
    )
    own = own.with_columns(at_issue=only(pl.col("amount") > 0, ratio(layer, pl.col("amount"))))
    if fixed is not None:
        own = own.join(fixed, on=["policy_id", "cover"], how="left", maintain_order="left")
        own = own.with_columns(at_issue=pl.coalesce("ceded_share", "at_issue"))
    return covers.with_columns(fixed=shares.scatter(own["place"], own["at_issue"]))


def _earlier(asking: pl.DataFrame, others: pl.DataFrame) -> pl.Series:
    """For each row, the amounts of the life's earlier covers that are in force on its `day`."""
    pairs = (
        asking.select("person", "place", "day")
        .with_row_index("asking")
        .join(others.select("person", "since", "until", "amount", other="place"), on="person")
        .filter(pl.col("other") < _PLACE, pl.col("day").is_between("since", "until"))
        .sort("asking", "other")
    )
    return _by_cover(asking, pairs.with_columns(place="asking"), x=pl.col("amount"))["x"]


def _sum_before(person: pl.Series, amounts: pl.Series) -> pl.Series:
    """Of each person's earlier rows, which are adjacent: for all second rows, then all third."""
    sums, row = pl.zeros(len(person), eager=True), pl.int_range(len(person), eager=True)
    first = row.filter(person.ne_missing(person.shift()))[person.rle_id()]
    later = pl.DataFrame({"row": row, "nth": row - first}).filter(pl.col("nth") > 0)
    for (_,), rows in later.sort("nth").group_by("nth", maintain_order=True):
        before = rows["row"] - 1
        sums.scatter(rows["row"], sums[before] + amounts[before])
    return sums


def _used(own: pl.DataFrame) -> pl.Series:
    """For each year of a cover, the sums at risk of the life's earlier covers at that moment."""
    own, used = own.with_row_index("spell"), pl.zeros(own.height, eager=True)
    for together in (MOMENT == OPENING, _STAYS):
        rows = own.select("spell", "person", "at_risk").filter(own.select(together)[:, 0])
        used.scatter(rows["spell"], _sum_before(rows["person"], rows["at_risk"]))
    # Of two rows for one policy year, the later one stands for the days between.
    latest = (_PLACE.shift(-1) != _PLACE) | (pl.col("k") != pl.col("k").shift(-1))
    others = own.with_columns(amount=AT_RISK).filter(latest.fill_null(True))
    asking = own.filter(MOMENT != OPENING, ~_STAYS)
    return used.scatter(asking["spell"], _earlier(asking, others))


def _surplus(
    covers: pl.DataFrame,
    spells: pl.DataFrame,
    name: str,
    treaties: Mapping[str, Treaty],
    under: pl.Series,
    opening: date,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    treaty, rows = treaties[name], under[spells["place"]].arg_true()
    own = spells[rows]
    if treaty.cession == "fixed_share":
        ceded = AT_RISK * covers["fixed"][own["place"]]
    else:
        retention = treaty.retention or 0.0
        ceded = formulas.ceded_layer(pl.lit(_used(own)), AT_RISK, retention, treaty.limit)
    own = own.with_columns(ceded=ceded)
    factor = 1.0 if treaty.rate_factor is None else treaty.rate_factor
    q = pl.col(f"q.{name}" if treaty.mortality else "q")
    in_own_currency = ratio(CEDED, pl.col("rate"))
    premium = formulas.reinsurance_premium(factor, q, in_own_currency)
    due = only((MOMENT != OPENING) & (pl.col("since") > opening), premium)
    unexpired = formulas.unexpired_premium(premium, pl.col("s"))
    # A later quota share pays no commission on the premiums that this treaty has taken.
    lost = {
        f"lost.{other}": due * rate_in(later.commission or [0.0], own["k"])
        for other, later in treaties.items()
        if later.kind == "quota_share"
    }
    sums = _by_cover(
        covers,
        own,
        ceded_premiums=due,
        recoveries=only(MOMENT == LAST, in_own_currency),
        opening_ceded_reserve=only(MOMENT == OPENING, unexpired),
        ceded_reserve=only(_STAYS, unexpired),
        **lost,
    )
    taken = sums.select(pl.all() * covers["count"]).with_columns(
        recoveries=only(pl.lit(covers["status"]) == "death", pl.col("recoveries")),
        opening_ceded_unearned="opening_ceded_reserve",
        ceded_unearned="ceded_reserve",
        commission=ZERO,
        ceded_share=covers["fixed"],
    )
    left = AT_RISK - pl.zeros(spells.height, eager=True).scatter(rows, own["ceded"])
    spells = spells.with_columns(left, bonus_at_risk=pl.min_horizontal(BONUS, left))
    return _with_sums(taken, covers, own), spells


def _left(
    covers: pl.DataFrame, taken: pl.DataFrame, treaty: Treaty, under: pl.Series
) -> pl.DataFrame:
    """The covers' accounts, as the next treaty finds them."""
    covers = covers.with_columns(pl.col(y) - taken[x] for x, y in _ACCOUNTS.items())
    commissions = [name for name in covers.columns if name.startswith("commission.")]
    if treaty.kind == "quota_share":
        kept = pl.when(under).then(1 - (treaty.share or 0.0)).otherwise(1.0)
        return covers.with_columns(pl.col("share", "recovers", "sum_assured", *commissions) * kept)
    insured = pl.col("sum_assured")
    ceded = pl.coalesce(insured * pl.col("fixed"), taken["ceded_at_risk"])
    return covers.with_columns(
        *(pl.col(x) - taken[x.replace("commission.", "lost.", 1)] for x in commissions),
        recovers=pl.col("recovers") + taken["ceded_at_risk"],
        sum_assured=(insured - ceded).clip(lower_bound=0.0),
    )


def _results(rows: pl.DataFrame, name: str, order: int) -> pl.DataFrame:
    before, after = pl.col("opening_ceded_reserve"), pl.col("ceded_reserve")
    received = pl.col("commission") + pl.col("recoveries")
    result = formulas.treaty_result(received, pl.col("ceded_premiums"), after - before)
    rates = {x: _R0 if x.startswith("opening_") else _R1 for x in _ACCOUNTS}
    rates |= dict.fromkeys(("ceded_premiums", "commission", "recoveries"), _R)
    # A fixed share of 0 is kept too, for next year's run.
    listed = pl.any_horizontal(pl.col(CEDED_AMOUNTS) != 0)
    listed |= pl.col("ceded_share").is_not_null() & (pl.col("status") == "in_force")
    return rows.select(
        *("id", "life", "policy_id", "cover", "product", "currency", "status", "count"),
        *("ceded_share", "at_risk"),
        *(formulas.converted(pl.col(x), rate) for x, rate in rates.items()),
        treaty=pl.lit(name),
        order=pl.lit(order),
        ceded_at_risk=_COUNT * pl.col("ceded_at_risk"),
        result=formulas.converted(result, _R),
        exchange_difference=plain_zero(formulas.exchange_difference(before, after, _R0, _R1, _R)),
    ).filter(listed)
