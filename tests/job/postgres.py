"""A company whose policies are in a real PostgreSQL, behind a password."""

import os
import secrets
from dataclasses import dataclass

import pytest

from tests.job.company import HEADER, policy_rows

PASSWORD = "Hush p@ss/w:rd&%41"


@dataclass
class Database:
    name: str
    company: object
    owner_password: str

    @property
    def address(self):
        return f"postgresql://{self.name}@127.0.0.1:{os.environ['PGPORT']}/{self.name}"

    def administer(self, *statements, database=None):
        from adbc_driver_postgresql import dbapi

        owner = f"postgresql://127.0.0.1/{database or self.name}?password={self.owner_password}"
        with dbapi.connect(owner, autocommit=True) as server, server.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)

    def lose_connections(self, lose):
        """Whether the server ends a session when it comes to the ninth policy."""
        ends = "pg_terminate_backend(pg_backend_pid())" if lose else "true"
        self.administer(
            "CREATE OR REPLACE FUNCTION there(id text) RETURNS boolean LANGUAGE sql "
            f"SECURITY DEFINER AS $$ SELECT CASE id WHEN 'SECRET-0008' THEN {ends} ELSE true END $$"
        )

    def configure(self, query, keys='password_env = "BOOK_PASSWORD"'):
        self.company.configure()
        text = self.company.run_file.read_text().replace('policies = "policies-{year}.csv"', "")
        source = f'\n[policies]\nconnection = "{self.address}"\n{keys}\nquery = """{query}"""\n'
        self.company.run_file.write_text(text + source)


@pytest.fixture
def database(company, monkeypatch):
    if not os.environ.get("LIFEVAL_TEST_POSTGRES"):
        pytest.skip("no PostgreSQL: run under `LIFEVAL_TEST_POSTGRES=1 pg_virtualenv -t`")
    database = Database(f"book_{secrets.token_hex(4)}", company, os.environ["PGPASSWORD"])
    monkeypatch.delenv("PGPASSWORD")
    monkeypatch.setenv("BOOK_PASSWORD", PASSWORD)
    database.administer(
        f"CREATE ROLE {database.name} LOGIN PASSWORD '{PASSWORD}'",
        f"CREATE DATABASE {database.name}",
        database="postgres",
    )
    rows = ", ".join(f"{tuple(row.split(','))}" for row in policy_rows(12))
    database.administer(
        "CREATE TABLE policies (policy_id text, product char(8), issue_date date, "
        "entry_age smallint, sum_assured numeric(12, 2), term numeric, "
        "as_of date DEFAULT '2025-12-31')",
        f"INSERT INTO policies ({HEADER}) VALUES {rows}",
        f"GRANT ALL ON policies TO {database.name}",
    )
    return database
