"""Columns that are not used, maps written the other way round, and other programs' day numbers."""

from datetime import date

import pytest
from pydantic import ValidationError

from pipelines.cli.main import execute
from schemas.policy_source import PolicySource
from tests.readers.policies.reading import read_files
from tests.reports.books import value
from tests.reports.reading import Page

DOUBTED = (
    "policy_count,PolicyCount,POLICYCOUNT,No. of policies,INIT_POLS_IF,Anzahl,number_of_lives,"
    "currency,CCY,Currency Code,Währung,status,Policy Status,premium_status,Vertragsstatus,"
    "accrued_bonus,Reversionary Bonus,bonus_sum,frequency,PREM_FREQ,Payment mode,Zahlweise,"
    "paid_to_date,PaidUntil,PAIDTODATE,next_due_date,paid_up_sum,altered_on,cover,state,"
    "valuation_premium,policy_term,date of death,lapse_date,Maturity Date,exit_dat,deferrment,"
    "sum_insured,can_lapse,paid_date"
)
ORDINARY = (
    "branch,channel,agent,country,county,account,account_number,discount_code,policy_number,"
    "policyholder,name,marital_status,employment_status,agent_status,agent_bonus,region,team,"
    "statement_frequency,children_count,edit_date,extract_date,product_name,postcode,notes,"
    "customer_no,old_policy_id,issue_state,occupation,source_system,model,type,Filiale,current"
)


@pytest.mark.parametrize("heading", DOUBTED.split(","))
def test_a_column_that_looks_as_if_it_changes_the_figures_is_a_warning(read, heading):
    [warning] = read(f"policy_id,{heading}\nA,1\n").warnings
    assert warning.startswith(f'column "{heading}" is not valued')
    assert warning.amount is None


def test_ordinary_labels_and_listed_ones_raise_no_alarm(read):
    header = f"policy_id,{ORDINARY},Policy Status,term,end_date"
    found = read(f"{header}\nA{',1' * header.count(',')}\n", labels=["policy_status"])
    assert found.warnings == []


def test_a_column_of_several_files_is_warned_of_once(tmp_path):
    for name, heading in (("a", "currency"), ("b", "Currency")):
        (tmp_path / name).write_text(f"policy_id,product,{heading}\n{name},T,EUR\n")
    assert len(read_files(tmp_path / "a", tmp_path / "b").warnings) == 1


def test_each_unused_column_is_named_once_and_a_grouped_one_is_used(tmp_path, capsys):
    row = {"agency": "x", "ccy": "HUF", "county": "Kent"}
    page = Page(value(tmp_path, [row], sections='[report]\ngroup_by = ["county"]').folder)
    console = "".join(capsys.readouterr())
    assert [console.count(name) for name in row] == [1, 1, 0]
    assert "Columns of the extract that are not used: agency." in page.text
    assert any('"ccy"' in text for text, _ in page.tables["Warnings that touch a figure"])


def test_columns_and_codes_may_be_written_either_way(read):
    found = read(
        "Nr,Summe,premium_frequency,kind\nA,5,M,KLV\n",
        columns={"Nr": "policy_id", "sum_assured": "Summe"},
        codes={"premium_frequency": {"12": "M", "1": "J"}, "kind": {"endowment": "KLV"}},
    )
    terms = found.rows["policy_id", "sum_assured", "premium_frequency", "kind"]
    assert terms.row(0) == ("A", 5, 12, "endowment")
    assert len(found.warnings) == 3
    assert 'read as policy_id = "Nr", the other way round' in found.warnings[0]


def test_codes_of_text_are_turned_by_what_the_run_file_knows(tmp_path, capsys):
    value(tmp_path, [{}])
    run_file, extract = tmp_path / "run.toml", tmp_path / "policies.csv"
    source = 'policies = { file = "policies.csv", codes = { product = { A = "K1" } } }'
    run_file.write_text(run_file.read_text().replace('policies = "policies.csv"', source))
    extract.write_text(extract.read_text().replace(",A,", ",K1,"))
    assert execute(["check", str(run_file), "--store", str(tmp_path / "store")]) == 0
    assert "read as K1 = A" in capsys.readouterr().err


@pytest.mark.parametrize("codes", [{"1": 12, "12": 1}, {"M": 12, "1": ""}])
def test_codes_that_make_sense_as_written_are_not_turned(codes):
    source = PolicySource(file="p", codes={"premium_frequency": codes})
    assert source.straightened({}) == (source, [])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"columns": {"Nr": "policy_id", "policy_id": "Id"}}, "mapped twice"),
        ({"codes": {"premium_frequency": {"12": "M", "J": 1}}}, "theirs = ours"),
        ({"labels": ["count"]}, "count is a term"),
    ],
)
def test_what_could_be_meant_two_ways_is_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        PolicySource(file="p", **settings)


def test_day_numbers_from_1960(read):
    found = read.column("birth_date", ["21915", "-365", "31", "0"], excel_dates=1960)
    assert found["birth_date"] == [date(2020, 1, 1), date(1959, 1, 1), date(1960, 2, 1), None]
    assert (found.places(), found.warnings) == ([(5, "5", "birth_date", "0")], [])
    assert read.column("birth_date", ["-365"], excel_dates=1960)["birth_date"] == [date(1959, 1, 1)]


def test_day_numbers_of_unknown_origin_show_the_date_that_was_read(read):
    [warning] = read.column("issue_date", ["21915"]).warnings
    assert "this one as 1959-12-31" in warning
    assert "1960 for SAS or Stata" in warning
