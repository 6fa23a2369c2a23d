from datetime import date

import polars as pl
import pytest

from pipelines.readers.database import fetch
from pipelines.readers.database.query import bound
from pipelines.readers.run_file import parse_run_file
from schemas.errors import InputError
from tests.flows.services import recorded
from tests.job.company import HEADER, SETTINGS, TARIFF
from tests.job.postgres import PASSWORD

JSON = ("--format", "json")
DAY = date(2025, 12, 31)
QUERY = f"SELECT {HEADER} FROM policies WHERE as_of = {{valuation_date}} ORDER BY policy_id;"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(fetch, "BLOCK_ROWS", 5)


def test_the_database_gives_the_csv_s_digest_and_is_not_needed_again(
    company, database, run, lifeval
):
    (from_csv,) = run(*JSON).rows
    database.configure(QUERY)
    (first,) = run(*JSON).rows
    assert (first["results_digest"], first["reused"]) == (from_csv["results_digest"], False)
    assert run(*JSON).rows[0]["run_id"] == first["run_id"]
    published = company.runs()[-1]
    assert published.manifest.run_file["policies"]["query"] == QUERY
    assert not (published.folder / "manifest.json").stat().st_mode & 0o077
    assert b"Hush" not in recorded(company.store)
    assert "gives no rows for 2024-12-31" in run("--valuation-date", "2024-12-31").err
    database.administer(f"DROP DATABASE {database.name} WITH (FORCE)", database="postgres")
    assert lifeval("reproduce", "latest", "--direct").status == 0


def test_a_connection_lost_halfway_publishes_nothing(company, database, run):
    database.lose_connections(True)
    database.configure("SELECT * FROM policies WHERE there(policy_id)")
    outcome = run()
    assert (outcome.status, "or it was lost" in outcome.err) == (2, True)
    assert (company.runs(), company.leftovers()) == ([], [])


def test_each_type_keeps_its_meaning(company, database, run):
    database.administer(f"ALTER DATABASE {database.name} SET timezone = 'Europe/Vienna'")
    database.configure(
        "SELECT 12345678901234567890 + n AS policy_id, 'ENDOW' AS product, 40::numeric entry_age, "
        "timestamptz '2020-01-01 00:00+01' AS issue_date, 20 AS term, gen_random_uuid() AS holder, "
        "CASE n WHEN 7 THEN 1.500 ELSE 1000 END AS sum_assured FROM generate_series(1, 7) n"
    )
    outcome = run()
    assert outcome.status == 0, outcome.err
    last = pl.read_parquet(company.runs()[0].parts("policies")[0]).row(-1, named=True)
    assert (last["policy_id"], last["sum_assured"]) == ("12345678901234567897", 1.5)
    assert (last["issue_date"], len(last["holder"])) == (date(2020, 1, 1), 36)


def test_refusals_name_their_cause_and_no_password(company, database, run, monkeypatch):
    for query, cause in {
        "SELECT sum_assured::money FROM policies": "select it as sum_assured::numeric",
        "SELECT term, term FROM policies": 'two columns "term"',
        "SELECT * FROM contracts": 'relation "contracts" does not exist',
        "DELETE FROM policies RETURNING *": "refused",
        "SELECT * FROM policies FOR UPDATE": "read-only transaction",
    }.items():
        database.configure(query)
        outcome = run()
        assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    monkeypatch.setenv("BOOK_PASSWORD", f"{PASSWORD}?")
    outcome = run()
    assert "refused: password authentication failed" in outcome.err
    assert "Hush" not in outcome.err
    monkeypatch.delenv("BOOK_PASSWORD")
    assert "names no variable" in run().err
    assert not company.runs()


def test_placeholders_become_parameters():
    query = "select '{a};', {year} -- {day}'\n, {valuation_date:%Y'%m}, ({valuation_date}); -- end"
    text = "select '{a};', $1 -- {day}'\n, $2, ($3) -- end"
    assert bound(query, DAY) == (text, [2025, "2025'12", DAY])


@pytest.mark.parametrize(
    "query", ["from p_{year}", "where d = '{valuation_date}'", "select {yaer}", "select 1; drop x"]
)
def test_what_cannot_be_bound_is_refused(query):
    with pytest.raises(InputError, match=r"cannot bind|one SELECT"):
        bound(query, DAY)


@pytest.mark.parametrize(
    "keys",
    [
        'connection = "postgresql://me:Hush@host/db"',
        'connection = "postgresql://me:Hu/sh?Hush@host/db"',
        'connection = "postgresql://host/db?sslmode=require&pass%77ord=Hush"',
        'connection = "host=h password=Hush"',
        'connection = ["postgresql://me:Hush@host/db"]',
        'connection = "postgresql://host/db", password = "Hush"',
        'connection = "postgresql://host/db", password_env = "Hush!"',
        'connection = "postgresql://host/db", file = "p.csv"',
    ],
)
def test_a_password_in_the_run_file_is_refused_and_not_shown(keys):
    text = SETTINGS.replace('"policies-{year}.csv"', f'{{ {keys}, query = "SELECT 1" }}') + TARIFF
    with pytest.raises(InputError) as raised:
        parse_run_file(text.encode(), "run.toml")
    assert "Hush" not in str(raised.value)


def test_a_port_and_an_at_sign_in_an_option_are_no_password():
    address = "postgresql://me@host:5432/db?application_name=a@b"
    source = f'{{ connection = "{address}", query = "SELECT {{year}}" }}'
    text = SETTINGS.replace('"policies-{year}.csv"', source) + TARIFF
    assert parse_run_file(text.encode(), "run.toml").policies.query == "SELECT {year}"
