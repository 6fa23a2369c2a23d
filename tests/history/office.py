"""A small synthetic office whose year-ends are run in process."""

from dataclasses import dataclass

import polars as pl
import pytest

from pipelines.job.definition import check_inputs, run_job
from pipelines.job.request import prepare
from pipelines.job.runner import Runner
from pipelines.store.runs import Run
from pipelines.store.views import connect
from schemas.errors import InputError

A, B, C, INTEREST = 0.0005, 3e-05, 1.1, 0.03
TARIFF = f"""
[tables.lives]
law = "makeham"
a = {A}
b = {B}
c = {C}
last_age = 110

[bases.tariff]
interest = {INTEREST}
mortality = "lives"

[products.TERM]
basis = "tariff"
kind = "term"

[products.PENSION]
basis = "tariff"
kind = "annuity"

[products.ENDOW]
basis = "tariff"
kind = "endowment"
"""
PREVIOUS = 'previous_run = "auto"\n'


def row(policy_id, **terms):
    """A 20-year endowment at 40, from 1 July 2015."""
    usual = {"product": "ENDOW", "issue_date": "2015-07-01", "entry_age": 40, "term": 20}
    return {"policy_id": policy_id, **usual, "sum_assured": 100_000, **terms}


def left(day, cause="death", **more):
    return {"exit_date": day, "exit_cause": cause, **more}


@dataclass
class Year:
    run: Run

    def sql(self, query):
        views = [word for word in set(query.replace("(", " ").split()) if word in self.views()]
        with connect(self.run, views=views) as connection:
            return connection.sql(query).pl()

    def views(self):
        return {*self.run.views(), "cause_results", "rejects", "runs"}

    def of(self, column, view="policy_results"):
        """By policy id, with /cover where there is one."""
        name = "concat_ws('/', policy_id, nullif(cover, ''))"
        return dict(self.sql(f"SELECT {name}, {column} FROM {view}").rows())

    def steps(self):
        """The amounts of the bridge's steps that hold a policy."""
        query = "SELECT step, sum(amount) FROM bridge_policies GROUP BY ALL"
        return dict(self.sql(query).rows())

    @property
    def totals(self):
        return self.run.manifest.totals

    def warned(self, words):
        return [warning for warning in self.run.manifest.warnings if words in warning]


class Office:
    def __init__(self, folder):
        self.folder, self.store = folder, folder / "store"

    def write(self, year, rows, keys="", more="", exits=None, edition=2):
        """`keys` go at the top of the run file, and `more` after the keys of ENDOW."""
        head = f"edition = {edition}\nvaluation_date = {year}-12-31\nearned_rate = 0.03\n"
        for name, listed in (("policies", rows), ("exits", exits)):
            if listed is not None:
                texts = [{k: None if v is None else str(v) for k, v in x.items()} for x in listed]
                frame = pl.DataFrame(texts, infer_schema_length=None)
                frame.write_csv(self.folder / f"{name}.csv")
                head += f'{name} = "{name}.csv"\n' * (f"[{name}]" not in more)
        (self.folder / "run.toml").write_text(head + keys + TARIFF + more)
        return self.folder / "run.toml"

    def run(self, *arguments, **keys):
        return self.run_file(self.write(*arguments, **keys))

    def run_file(self, path):
        return Year(run_job(prepare(path, self.store), Runner()).run)

    def refusal(self, *arguments, **keys):
        with pytest.raises(InputError) as error:
            check_inputs(prepare(self.write(*arguments, **keys), self.store), Runner())
        return error.value.messages
