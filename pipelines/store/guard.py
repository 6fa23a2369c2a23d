"""Which statements `lifeval sql` runs. This stops accidents; it is no sandbox for strangers."""

import re
from itertools import pairwise
from pathlib import Path

import duckdb

from schemas.errors import InputError

_OWN = ("runs", "inputs", "staging", "signoffs", "schedules", "lifeval.duckdb")
# These read, or change only the connection's own memory.
_HARMLESS = {
    *("SELECT", "EXPLAIN", "CREATE", "CREATE_FUNC", "INSERT", "UPDATE", "DELETE", "MERGE_INTO"),
    *("ALTER", "DROP", "TRANSACTION", "SET", "VARIABLE_SET", "PREPARE", "EXECUTE", "ANALYZE"),
    *("PRAGMA", "CALL", "MULTI", "COPY"),
}
# Statements that write files or load code, as they may stand behind EXPLAIN ANALYZE or PREPARE.
_WRAPPED = re.compile(
    r"(explain( analy[sz]e| \( .*? \))?|prepare .*? as) "
    r"(copy|export|import|attach|install|force|load|update extensions|explain|prepare)\b"
)


def check_statement(statement: duckdb.Statement, store: Path) -> None:
    """Refuse a statement that could write into a store or install an extension."""
    tokens = _tokens(statement.query)
    kind = statement.type.name
    words = " ".join("?" if token[0] in "'\"" else token.lower() for token in tokens)
    if kind not in _HARMLESS or _WRAPPED.match(words) or words.startswith("update extensions"):
        raise InputError(
            "lifeval sql does not attach or export databases, or install extensions. To write a "
            "file use COPY (query) TO 'file'; for the rest, open lifeval.duckdb in a DuckDB client"
        )
    if kind == "COPY":
        _check_copy(tokens, store)


def check_outside(target: Path, store: Path) -> None:
    """Refuse to write a file into this store or any other, by whatever name it is reached."""
    real = target.resolve()
    for place in (real, target.parent.resolve() / target.name):
        for folder in place.parents:
            is_store = folder == store.resolve() or any(folder.glob("runs/*/manifest.sha256"))
            # A store may share its folder with other files, as with `--store .`.
            if is_store and place.relative_to(folder).parts[0].casefold() in _OWN:
                raise InputError(f"{target} is part of a store, which only a run may write to")
    if real.is_dir():
        raise InputError(f"{target} is a folder; name a file")


def is_blank(text: str) -> bool:
    """Whether text holds nothing but spaces and comments."""
    return not _tokens(text)


def is_complete(text: str) -> bool:
    """Whether typed text ends with a semicolon that is in no quotes or comment."""
    return _tokens(text)[-1:] == [";"]


def _check_copy(tokens: list[str], store: Path) -> None:
    depth = 0
    for place, token in enumerate(tokens):
        depth += (token == "(") - (token == ")")
        if depth == 0 and token.lower() == "from":
            return  # reads a file into memory
        if depth == 0 and token.lower() == "to":
            name, following = [*tokens[place + 1 :], ";", ";"][:2]
            options = {word.lower() for word in tokens[place + 2 :]}
            if (
                re.fullmatch(r"'([^']|'')+'", name)
                and re.fullmatch(r"[;(]|\w+", following)
                and not re.match(r"'\w{2,}:", name)
                and "filename_pattern" not in options
            ):
                check_outside(Path(name[1:-1].replace("''", "'")).expanduser(), store)
                return
    raise InputError("COPY needs a plain file name in single quotes: COPY (query) TO 'file.csv'")


def _tokens(query: str) -> list[str]:
    """The words, signs and quoted texts of a statement, by DuckDB's own reading, less comments."""
    data = query.encode()  # the places are in bytes
    starts = [start for start, kind in duckdb.tokenize(query)]
    pieces = (data[a:b].decode() for a, b in pairwise([*starts, len(data)]))
    found = (re.match(r"""(?!--|/\*)('([^']|'')*'|"([^"]|"")*"|\w+|\S)""", p) for p in pieces)
    return [match[0] for match in found if match]
