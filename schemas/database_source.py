"""The keys of `policies` that name a database server in place of a file."""

import re
from typing import Self
from urllib.parse import parse_qsl, urlsplit

from pydantic import field_validator, model_validator

from schemas.section import Section


class DatabaseSource(Section):
    """Where the server is, and where its password is kept. The run file is archived whole."""

    connection: str | None = None
    password_env: str | None = None
    password_secret: str | None = None

    @field_validator("connection", mode="before")
    @classmethod
    def _an_address(cls, value: object) -> object:
        # No message quotes the value, which may hold a password.
        expected = "expected an address such as postgresql://user@host:5432/database"
        if not isinstance(value, str) or not re.match("postgres(ql)?://", value):
            raise ValueError(expected)
        try:
            options = [name.lower() for name, _ in parse_qsl(urlsplit(value).query)]
        except ValueError:
            raise ValueError(expected) from None
        if re.match(r"\w+://[^@]*:[^@]*@", value) or any("password" in name for name in options):
            raise ValueError(
                "holds a password, and the run file is archived with every run; "
                "take it out, and set password_env or password_secret"
            )
        return value

    @field_validator("password_env", "password_secret", mode="before")
    @classmethod
    def _a_name(cls, value: object) -> object:
        if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z_][\w-]*", value):
            raise ValueError("expected the name under which the password is kept, not the password")
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = self.model_fields_set
        if not self.connection:
            if stray := sorted(given & {"password_env", "password_secret"}):
                raise ValueError(f"{stray[0]} needs a connection")
        elif getattr(self, "file", None):
            raise ValueError("has both file and connection; give one")
        elif not getattr(self, "query", None):
            raise ValueError('connection needs a query, such as "SELECT * FROM policies"')
        return self
