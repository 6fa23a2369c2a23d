"""The file of exits, and what it says of the rows of the extract or of the previous run."""

import polars as pl

from pipelines.job.context import Job
from pipelines.job.history.common import (
    EXIT,
    ISSUE,
    KEY,
    PLACE,
    faults_of,
    having,
    warning_of,
    with_key,
)
from pipelines.readers.policies.extract import Extract
from schemas import history
from schemas.errors import InputError
from schemas.terms import FAULT, ORIGIN
from valuation.model.dates import months_between

_EVENTS = (*history.EXIT, *history.DEATHS)
_READ = {*ORIGIN, "policy_id", "cover", "paid_date", *_EVENTS}
_CAUSE, _AMOUNT = pl.col("exit_cause"), pl.col("exit_amount")
_MATURITY = r"(?i)^(matur(ed|ity)|expir(ed|y))$"
_APPLIED = pl.Schema({"_exit": pl.UInt32, "_key": pl.String, "applies": pl.Boolean})


class ExitFile:
    """An empty `cover` means all the policy's covers that are still there."""

    def __init__(self, job: Job) -> None:
        assert job.run.exits is not None
        self.extract = Extract.of_exits(job.run, job.files("exits"))
        self.stops: list[str] = []
        self._closing, self._products = job.run.valuation_date, job.run.products
        self.applied = [_APPLIED.to_frame()]
        frames, self._faults = [ORIGIN.to_frame()], [FAULT.to_frame()]
        try:
            for batch in self.extract.batches():
                frames.append(batch.rows.select(x for x in batch.rows.columns if x in _READ))
                self._faults.append(batch.faults)
        except InputError as error:
            self.stops += error.messages
        rows = pl.concat(frames, how="diagonal")
        self._events = [name for name in _EVENTS if name in rows]
        self._pays = "paid_date" in rows
        rows = with_key(having(rows, *job.run.exits.terms)).with_columns(
            _tracked=pl.col("file").is_in(self.extract.files_with("paid_date"))
        )
        self.rows_read = rows.height
        self.detected = {f"exits: {name}": found for name, found in self.extract.detected.items()}
        self.rows = self._sound(rows).with_row_index("_exit")

    def _sound(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows that can be applied; the others become faults."""
        repeated = KEY.is_duplicated() & KEY.is_not_null()
        rows = rows.with_columns(_twice=repeated)
        twice = rows.filter("_twice").with_columns(_places=PLACE.str.join(" and ").over(KEY))
        reason = pl.format("the same policy and cover are on {}; expected one row", "_places")
        self._faults.append(faults_of(twice, "policy_id", reason))
        rows = rows.join(pl.concat(self._faults), on=[*ORIGIN], how="anti", maintain_order="left")
        dated = pl.any_horizontal(pl.col("exit_date", *history.DEATHS).is_not_null())
        told = _CAUSE.is_not_null() | _AMOUNT.is_not_null() | pl.col("paid_date").is_null()
        for column, broken, why in (
            ("policy_id", KEY.is_null(), "policy_id is required"),
            ("exit_date", ~dated & told, "expected an exit_date, a death date, or paid_date alone"),
        ):
            self._faults.append(faults_of(rows.filter(broken), column, why))
            rows = rows.filter(~broken)
        return rows.with_columns(_matures=_CAUSE.str.contains(_MATURITY).fill_null(False))

    def apply(
        self, rows: pl.DataFrame, corrects: bool = False
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The rows with their exits, `_exit` saying where from; and the cells that contradict it.

        With `corrects` the rows are last year's, and the file wins.
        """
        keys = with_key(rows.select(pl.selectors.by_name("policy_id", "cover", require_all=False)))
        places = self.rows.select("_key", "_exit")
        own, whole = (
            keys.select(_key=name).join(places, "_key", "left", maintain_order="left")["_exit"]
            for name in ("_key", "policy_id")
        )
        found = self.rows[own.fill_null(whole)]
        applies = self._applies(rows, found, corrects)
        noted = pl.DataFrame([found["_exit"], keys["_key"], applies.alias("applies")])
        self.applied.append(noted.drop_nulls("_exit"))
        found = self.rows[pl.select(pl.when(applies).then(found["_exit"])).to_series()]
        found = found.with_columns(pl.when(~pl.col("_matures")).then(pl.col(history.EXIT)))
        rows = having(rows, *self._events).with_columns(
            _exit=found.select(PLACE).to_series(),
            _exit_file=found["file"],
            _exit_line=found["line"],
        )
        if corrects:
            stands = found["exit_date"].is_null()
            exits = (name for name in history.EXIT if name in rows)
            rows = rows.with_columns(pl.when(stands).then(name) for name in exits)
        faults = [FAULT.to_frame()]
        for name in () if corrects else self._events:
            ours, theirs = rows[name], found[name]
            if ours.dtype == pl.String:
                ours, theirs = ours.str.to_lowercase(), theirs.str.to_lowercase()
            reason = pl.format("the file of exits has {}", "_theirs")
            clashes = rows.with_columns(_theirs=found[name]).filter(ours != theirs)
            faults.append(faults_of(clashes, name, reason))
        rows = rows.with_columns(found[name].fill_null(rows[name]) for name in self._events)
        return self._with_payment(rows, found, corrects), pl.concat(faults)

    def _with_payment(self, rows: pl.DataFrame, found: pl.DataFrame, last: bool) -> pl.DataFrame:
        if not self._pays and not last:
            return rows
        rows = having(rows, "paid_date")
        tracked = pl.col("tracks_payment") if "tracks_payment" in rows else pl.lit(False)
        paid = found["paid_date"].fill_null(rows["paid_date"])
        if last:  # last year's payment was that of another claim, if the exit is new
            told = found["exit_date"].is_not_null()
            paid = found["paid_date"].zip_with(told, paid)
            tracked &= ~pl.lit(told)
        return rows.with_columns(
            paid_date=paid, tracks_payment=tracked | found["_tracked"].fill_null(False)
        )

    def _applies(self, rows: pl.DataFrame, found: pl.DataFrame, corrects: bool) -> pl.Series:
        """A row for a whole policy passes over the covers that had ended."""
        rows = having(rows, "issue_date", "term", "term_months", "exit_date", "exit_cause")
        months = pl.coalesce("term_months", 12 * pl.col("term"), self._product_months())
        dates = pl.min_horizontal("exit_date", *history.DEATHS)
        day, paid = pl.lit(found.select(dates).to_series()), pl.lit(found["paid_date"])
        ended = (months_between(ISSUE, day) >= months).fill_null(False)
        gone = (day > EXIT).fill_null(False)
        if corrects:
            gone &= _CAUSE.ne_missing(found["exit_cause"])
        # Systems date a maturity on the anniversary, or on a day near it.
        matures = (months - months_between(ISSUE, day)).is_between(0, 1) & EXIT.is_null()
        is_due = months_between(ISSUE, pl.max_horizontal(paid, self._closing)) >= months
        applies = (
            pl.when(found["_matures"])
            .then(matures)
            .when(day.is_null())
            .then(EXIT.is_not_null() | is_due)
            .otherwise(found["cover"].is_not_null() | ~(ended | gone))
        )
        known = pl.lit(found["_exit"].is_not_null())
        return rows.select(applies.fill_null(False) & known).to_series()

    def _product_months(self) -> pl.Expr:
        months = {
            name: terms.get("term_months") or 12 * terms["term"]
            for name, terms in self._products.items()
            if "term" in terms or "term_months" in terms
        }
        if not months:
            return pl.lit(None, pl.Int64)
        return pl.col("product").replace_strict(months, default=None, return_dtype=pl.Int64)

    def faults(self, has_previous: bool) -> pl.DataFrame:
        """Of the file's own rows, once every policy has been through `apply`."""
        covers = (
            pl.concat(self.applied).group_by("_exit").agg(covers=KEY.filter("applies").n_unique())
        )
        rows = self.rows.join(covers, "_exit", "left", maintain_order="left")
        count = pl.col("covers")
        unknown = "there is no such policy or cover in the extract" + (
            " or in previous_run"
            if has_previous
            else ", and no previous_run to take its terms from"
        )
        idle = (
            pl.when("_matures")
            .then(pl.lit("no cover of this policy reaches its end on this date"))
            .when(EXIT.is_null() & pl.col("paid_date").is_not_null())
            .then(pl.lit("the policy has no exit or maturity to be paid"))
            .otherwise(pl.lit("the policy had ended before this date"))
        )
        shared = pl.format("it is one amount for {} covers; give a row for each cover", count)
        found = [
            faults_of(rows.filter(count.is_null()), "policy_id", unknown),
            faults_of(rows.filter(count == 0), "exit_date", idle),
            faults_of(
                rows.filter(count > 1, _AMOUNT > 0, ~pl.col("_matures")), "exit_amount", shared
            ),
        ]
        return pl.concat([*self._faults, *found])

    def warnings(self) -> pl.DataFrame:
        reason = "a maturity pays the contract's sum, so its exit_amount is not used"
        return warning_of(self.rows.filter("_matures", _AMOUNT.is_not_null()), reason)
