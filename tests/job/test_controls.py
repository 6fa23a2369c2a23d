"""Each control must stop a run whose engine has been made to go wrong in its own way."""

import math
import re
from dataclasses import replace

import polars as pl
import pytest

from pipelines.job import loading, steps
from tests.job.company import policy_rows

VICTIM = pl.col("policy_id") == "SECRET-0003"


def off(**changes):
    return lambda frame: frame.with_columns(
        pl.when(VICTIM).then(pl.col(name) + by).otherwise(name).alias(name)
        for name, by in changes.items()
    )


FAULTS = [
    ("net_identity", "results", off(reserve=0.01)),
    ("booked_identity", "results", off(booked_reserve=0.01)),
    ("gain_by_source", "results", off(gain_risk=0.01)),
    ("gain_by_part", "results", off(gain_savings=0.01)),
    ("booked_gain_by_source", "results", off(booked_gain_risk=0.01)),
    ("causes", "causes", off(risk_cost=0.01)),
    ("causes", "causes", lambda frame: frame.filter(~VICTIM)),
    ("finite", "results", off(loss_variance=math.nan)),
    ("finite", "results", off(net_premium=math.inf)),
    ("finite", "results", off(paid_up_sum=None)),
    ("finite", "causes", off(expected_exits=math.nan)),
    ("same_policies", "results", lambda frame: frame.filter(~VICTIM)),
    ("same_policies", "results", pl.DataFrame.reverse),
    ("count", "results", off(count=1)),
    ("sum_assured", "results", off(sum_assured=0.01)),
    ("expenses", "results", off(expenses=1, gain_expenses=-1, booked_gain=-1)),
]


@pytest.mark.parametrize(("control", "view", "spoil"), FAULTS, ids=[fault[0] for fault in FAULTS])
def test_a_wrong_result_stops_the_run(company, run, monkeypatch, control, view, spoil):
    value_policies = steps.value_policies

    def wrongly(*arguments):
        valued = value_policies(*arguments)
        return replace(valued, **{view: spoil(getattr(valued, view))})

    monkeypatch.setattr(steps, "value_policies", wrongly)
    company.configure("actual_expenses = 120")
    outcome = run()
    assert outcome.status == 1
    assert f"control {control} failed" in outcome.err
    assert not company.runs()
    assert not company.leftovers()


def test_a_row_that_is_neither_valued_nor_rejected_stops_the_run(company, run, monkeypatch):
    check_policies = loading.check_policies

    def losing(*arguments):
        checked = check_policies(*arguments)
        return replace(checked, policies=checked.policies.filter(~VICTIM))

    monkeypatch.setattr(loading, "check_policies", losing)
    outcome = run()
    assert outcome.status == 1
    assert "control rows failed by -1" in outcome.err
    assert not company.runs()


def test_a_sound_run_records_every_control_as_passed(company, run):
    company.configure("actual_expenses = 120")
    run()
    passed = {control.name for control in company.runs()[0].manifest.controls if control.passed}
    guards = {"gain_by_source", "gain_by_part", "booked_gain_by_source"}
    others = {"rows", "recalculation", "premium_split", "reserve_at_issue"}
    assert passed >= others | {fault[0] for fault in FAULTS} - guards
    assert not passed & guards


@pytest.mark.parametrize("setting", ["", '[controls]\nrecalculate = "all"'])
def test_a_wrong_figure_that_no_identity_holds_stops_the_run(company, run, monkeypatch, setting):
    value_policies = steps.value_policies

    def wrongly(*arguments):
        valued = value_policies(*arguments)
        return replace(valued, results=off(loss_variance=100)(valued.results))

    monkeypatch.setattr(steps, "value_policies", wrongly)
    company.configure(setting)
    outcome = run()
    assert outcome.status == 1
    assert re.search(r"policy SECRET-0003: loss_variance is [\d.]+, recalculated \d", outcome.err)
    assert not company.runs()
    assert not company.leftovers()


def test_the_sample_has_the_size_asked_for_on_any_batches(company, run):
    def recalculation(size, batch):
        company.configure(f"[controls]\nrecalculate = {size}\n[execution]\nbatch_rows = {batch}")
        assert run("--force").status == 0
        controls = company.runs()[-1].manifest.controls
        return next(control for control in controls if control.name == "recalculation")

    company.write_policies(policy_rows(90))
    sample = recalculation(30, 1000)
    assert 30 <= int(sample.detail.split(" of 90 policies")[0]) < 45
    assert recalculation(30, 40) == sample
    assert recalculation('"all"', 40).detail.startswith("All 90 policies were recalculated")
