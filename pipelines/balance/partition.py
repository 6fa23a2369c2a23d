"""One partition with its bonuses, its currencies, and what it brings to the treaties."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import polars as pl

from pipelines.analyses.work import Check, Work, load
from pipelines.recalculation import bonus as recalculation
from pipelines.recalculation.compare import Comparison
from pipelines.store.digest import row_weights
from pipelines.store.parts import scan_as_written, write_part
from schemas.balance import has_terms
from schemas.results import key_of
from valuation.analyses.sums import sum_by, total
from valuation.balance import book, declaration, held
from valuation.balance.bonus import Bonuses
from valuation.balance.book import Whole
from valuation.balance.declaration import Pot
from valuation.frames import as_text, terms_only

_SAMPLE = ("policies", "results", "causes", "declarations")


def tally_pots(
    work: Work, parts: Iterable[Path], expenses: Mapping[str, float]
) -> dict[str, tuple[int, int]]:
    """What these parts of the policies add to each pot and to its weights."""
    schemes, tallies = work.assumptions.schemes, []
    for covers in _sharing_a_pot(work, parts):
        bonuses = book.before_declaration(covers, work.assumptions, work.period, expenses).bonuses
        tallies += [declaration.pot_tally(bonuses, schemes)] if bonuses else []
    return declaration.added_up(tallies)


def _sharing_a_pot(work: Work, parts: Iterable[Path]) -> Iterator[pl.DataFrame]:
    """Those covers, gathered from the parts into batches."""
    names = [name for name, scheme in work.assumptions.schemes.items() if scheme.method == "pot"]
    batch = pl.DataFrame()
    for part in parts:
        rows = scan_as_written(part)
        if "profit_sharing" not in rows.collect_schema():
            continue
        own = rows.filter(pl.col("profit_sharing").is_in(names)).collect()
        own = terms_only(own, work.run.edition)
        fits = own.schema == batch.schema and batch.height + own.height <= work.run.batch_rows
        if batch.height and not fits:
            yield batch
        batch = batch.vstack(own) if fits else own
    if batch.height:
        yield batch


def declare(work: Work, index: int, bonuses: Bonuses | None) -> pl.DataFrame:
    """Writes the partition's declarations, and gives them."""
    if not (bonuses and work.assumptions.schemes):
        return pl.DataFrame(schema={"policy_id": pl.String, "cover": pl.String})
    declared = book.declarations(bonuses, work.assumptions)
    write_part(work.folder, "bonus_declarations", index, declared)
    return declared


def keep(
    work: Work,
    index: int,
    policies: pl.DataFrame,
    whole: Whole,
    declared: pl.DataFrame,
    everything: bool,
) -> None:
    """Keeps what the controls need. `whole` is converted."""
    if not has_terms(policies.columns):
        return
    if "scheme" in declared and "profit_sharing" in policies:
        _keep_pots(work, index, policies["profit_sharing"], whole.results, declared)
    views = terms_only(policies, work.run.edition), whole.results, whole.causes, declared
    for name, rows in zip(_SAMPLE, views if everything else _sample(*views), strict=True):
        work.keep(f"whole_{name}", index, as_text(rows))


def _keep_pots(
    work: Work, index: int, schemes: pl.Series, results: pl.DataFrame, declared: pl.DataFrame
) -> None:
    if any(scheme.method == "pot" for scheme in work.assumptions.schemes.values()):
        average = held.rates(declared, work.assumptions)["average"]
        shares = declared.select("scheme", shared=pl.col("declared") * pl.col("count") * average)
        gains = results.select(scheme=schemes.cast(shares["scheme"].dtype), gain="booked_gain")
        both = pl.concat([shares, gains.drop_nulls()], how="diagonal").fill_null(0.0)
        work.keep("pots", index, sum_by(both, ["scheme"]).cast({"scheme": pl.String}))


def _sample(
    policies: pl.DataFrame, results: pl.DataFrame, *others: pl.DataFrame
) -> list[pl.DataFrame]:
    """The policy of the lowest rank of each kind, so that samples of samples are the book's."""

    def given(name: str, test: pl.Expr) -> pl.Expr:
        return (test.fill_null(False) if name in policies else pl.lit(False)).alias(name)

    bonus = ("bonus_sum", "bonus_account")
    kinds = policies.with_columns(
        *(given(x, pl.col(x) > 0) for x in bonus),
        *(given(x, pl.col(x).is_not_null()) for x in ("paid_up_date", "reserve_basis")),
    ).select(
        *(*bonus, "paid_up_date", "reserve_basis"),
        *(pl.col(x).cast(pl.Categorical) for x in ("profit_sharing",) if x in policies),
        *(results[x].cast(pl.Categorical) for x in ("status", "currency") if x in results),
        results["new_business"],
        rank=row_weights(results),
        row=pl.row_index(),
    )
    in_force = pl.col("status") == "in_force"
    cases = (
        ("profit_sharing", "currency", "new_business", "paid_up_date", in_force),
        ("status", *bonus, "reserve_basis"),
    )
    lowest = pl.col("row").get(pl.col("rank").arg_min())
    rows = pl.concat(
        kinds.group_by(x for x in case if not isinstance(x, str) or x in kinds).agg(lowest)["row"]
        for case in cases
    )
    results = results[rows := rows.unique().sort()]
    chosen = results.select(key_of(results))
    return [policies[rows], results, *(x.join(chosen, key_of(x, results), "semi") for x in others)]


def controls(
    work: Work, expenses: Mapping[str, float], pots: Mapping[str, Pot], everything: bool
) -> Iterator[Check]:
    """The pots, and the recalculation of bonuses and currencies."""
    if pots:
        yield _pots(work, pots)
    files = [work.kept_files(f"whole_{name}") for name in _SAMPLE]
    if not files[0]:
        return
    if everything:
        samples = ([*map(load, views)] for views in zip(*files, strict=True))
    else:
        samples = (x for x in [_sample(*(work.kept(f"whole_{name}") for name in _SAMPLE))])
    shares = {name: (pot.amount, pot.weights) for name, pot in pots.items()}
    given = work.assumptions, work.period, expenses, shares
    found = sum((recalculation.compare(views, *given) for views in samples), Comparison())
    yield recalculated("recalculation_of_bonuses", "with their bonus and currency", found)


def recalculated(name: str, how: str, found: Comparison) -> Check:
    """The control on a second route."""
    rule = f"{found.policies:,} of the covers were recalculated {how}"
    rule += f"; {found.differ:,} came out otherwise. The first is {found.first}" * bool(
        found.differ
    )
    return Check(name, rule, found.largest, recalculation.TOLERANCE)


def _pots(work: Work, pots: Mapping[str, Pot]) -> Check:
    sums = work.kept("pots") if work.kept_files("pots") else None
    gaps = [0.0]
    for name in pots if sums is not None else ():
        assert sums is not None
        scheme, own = work.assumptions.schemes[name], sums.filter(scheme=name)
        due = scheme.amount or (scheme.share_of_gain or 0.0) * max(math.fsum(own["gain"]), 0.0)
        gaps.append(abs(total(own["shared"]) - due) / max(due, 1e3))
    rule = "For each pot, the covers' shares = its amount, or its share of their booked gain"
    return Check("pots", rule, max(gaps), 1e-9)
