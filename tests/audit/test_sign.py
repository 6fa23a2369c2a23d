import json
import shutil

import duckdb
import pytest

from tests.audit.test_damage import change_a_total, flip_a_bit
from tests.job.company import company, lifeval, policy_rows, run  # noqa: F401

# ruff: noqa: F811

JSON = ("--format", "json")
NOTE = "Board of 3 March: <b>it's</b> approved"


@pytest.fixture
def booked_and_trial(company, run, lifeval):
    for rows in (11, 10):
        company.write_policies(policy_rows(rows), 2024)
        assert run("--valuation-date", "2024-12-31").status == 0
    booked, trial = company.runs()
    assert lifeval("sign", booked.run_id, "--by", "The actuary", "--note", NOTE).status == 0
    return booked, trial


def test_the_signed_run_is_shown_and_is_the_next_opening(
    booked_and_trial, company, lifeval, run, tmp_path
):
    booked, trial = booked_and_trial
    assert lifeval("verify", "--expect", booked.manifest_sha256).status == 0
    assert "The actuary" in lifeval("runs").out
    query = "select run_id, signed_by, signed_note from runs where signed and signed_at is not null"
    expected = [(booked.run_id, "The actuary", NOTE)]
    assert [tuple(row.values()) for row in lifeval("sql", query, *JSON).rows] == expected
    with duckdb.connect(company.store / "lifeval.duckdb", read_only=True) as catalogue:
        assert catalogue.sql(query).fetchall() == expected
    assert "signed off by The actuary" in lifeval("report", booked.run_id).err
    assert "signed" not in lifeval("report", trial.run_id).err
    lifeval("report", booked.run_id, "--out", tmp_path / "board")
    page = (tmp_path / "board" / "report.html").read_text()
    assert ("The actuary" in page, "<b>it" in page) == (True, False)

    company.configure('previous_run = "auto"')
    assert "the booked run" not in run().err
    assert company.runs()[-1].manifest.previous_run == booked.run_id
    company.configure(f'previous_run = "{trial.run_id}"')
    assert f"the booked run of that date is {booked.run_id}" in run().err


def test_a_sign_off_is_replaced_only_on_purpose(booked_and_trial, company, lifeval, run):
    booked, trial = booked_and_trial
    company.configure('previous_run = "auto"')
    run()
    later = company.runs()[-1]
    refused = lifeval("sign", trial.run_id)
    assert (refused.status, "--replace" in refused.err) == (2, True)
    replaced = lifeval("sign", trial.run_id, "--replace", "--by", "The board")
    assert f"run {later.run_id} opens from run {booked.run_id}" in replaced.err
    assert [each.signoff and each.signoff.by for each in company.runs()] == [
        None,
        "The board",
        None,
    ]
    assert len(list(company.store.glob("signoffs/*"))) == 2
    assert lifeval("reproduce", later.run_id, "--direct").status == 0


def test_an_incomplete_or_damaged_run_is_not_signed(company, run, lifeval):
    run()
    flip_a_bit(company.runs()[0].parts("policy_results")[0])
    assert "is damaged, so it is not signed" in lifeval("sign", "latest").err
    company.configure('on_reject = "continue"')
    company.write_policies([*policy_rows(3), "B,ENDOW,2020-01-01,5,1000,20"])
    run()
    outcome = lifeval("sign", "latest")
    assert (outcome.status, "is incomplete" in outcome.err) == (2, True)
    assert not (company.store / "signoffs").exists()


def test_tampering_with_a_sign_off_is_evident(booked_and_trial, company, lifeval, run, tmp_path):
    booked, trial = booked_and_trial
    (file,) = company.store.glob("signoffs/*")
    content, kept = file.read_bytes(), file.stem.split("-")[1]
    company.configure('previous_run = "auto"')

    file.write_text(json.dumps(json.loads(content) | {"run_id": trial.run_id}))
    assert (lifeval("verify").status, run().status) == (1, 2)
    file.unlink()
    assert lifeval("verify", "--expect", kept).status == 1
    file.write_bytes(content)
    assert run().status == 0

    assert lifeval("export", "latest", tmp_path / "pack.zip").status == 0
    assert "The actuary" in lifeval("verify", tmp_path / "pack.zip", "--expect", kept).out

    file.unlink()  # which the later run has recorded
    assert "is gone" in lifeval("verify").out
    assert run("--force").status == 2
    file.write_bytes(content)
    for later in company.runs()[1:]:
        shutil.rmtree(later.folder)
    change_a_total(booked, reseal=True)
    assert f"signs run {booked.run_id}, which has changed" in lifeval("verify").out
    assert "is not the one that was signed" in run().err
