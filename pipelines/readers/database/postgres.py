"""The answer to a query on PostgreSQL, a block of rows at a time, through ADBC."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from importlib.util import find_spec
from urllib.parse import parse_qsl, quote, urlsplit

import pyarrow as pa

from pipelines.readers.database.query import bound
from schemas.errors import InputError, PassingError

# Without them a server that has vanished would be waited for without end.
_DEFAULTS = {
    "application_name": "lifeval",
    "connect_timeout": "20",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
}
# The SQLSTATE classes of a lost connection, a conflict, a lack of resources and a shutdown.
_PASSING_STATES = ("08", "40", "53", "57")
# In connecting, libpq gives no state.
_LASTING = re.compile("password|authentication|pg_hba|does not exist|invalid|permission denied")


def blocks(
    connection: str, password: str | None, query: str, day: date, size: int
) -> Iterator[tuple[pa.Table, str]]:
    """Each block, with the session's time zone. All are of one moment; the last has no rows."""
    if find_spec("adbc_driver_postgresql") is None:
        raise InputError('policies.connection needs an extra: pip install "lifeval[postgres]"')
    from adbc_driver_manager import AdbcStatusCode, Error
    from adbc_driver_postgresql import dbapi

    text, values = bound(query, day)
    server = None
    try:
        server = dbapi.connect(_address(connection, password))
        # The driver streams only what has no parameters, so a cursor on the server does it.
        with server.cursor(adbc_stmt_kwargs={"adbc.postgresql.use_copy": "false"}) as cursor:
            cursor.execute("SET TRANSACTION READ ONLY")
            cursor.execute("SET LOCAL cursor_tuple_fraction = 1")
            cursor.execute("SELECT current_setting('TimeZone')")
            zone = cursor.fetchall()[0][0]
            cursor.execute(f"DECLARE extract NO SCROLL CURSOR FOR\n{text}", values or None)
            while True:
                cursor.execute(f"FETCH {size} FROM extract")
                block = cursor.fetch_arrow_table()
                yield block, zone
                if not block.num_rows:
                    return
    except Error as error:
        cause = _cause(error, password)
        passing = (error.sqlstate or "").startswith(_PASSING_STATES) or (
            not error.sqlstate
            and error.status_code in (AdbcStatusCode.IO, AdbcStatusCode.UNKNOWN)
            and (server is not None or not _LASTING.search(cause))
        )
    except (OSError, pa.ArrowException) as error:
        cause, passing = _cause(error, password), isinstance(error, OSError)
    finally:
        if server is not None:
            with suppress(Error):
                server.close()
    # Outside the handler, so that the driver's own message is chained to nothing.
    if passing:
        raise PassingError(f"policies: no connection to {connection}, or it was lost: {cause}")
    raise InputError(f"policies: {connection} refused: {cause}")


def _address(connection: str, password: str | None) -> str:
    given = dict(parse_qsl(urlsplit(connection).query))
    options = {name: value for name, value in _DEFAULTS.items() if name not in given}
    options |= {"password": quote(password, safe="")} if password else {}
    added = "".join(f"&{name}={value}" for name, value in options.items())
    return connection + (added if "?" in connection else added.replace("&", "?", 1))


def _cause(error: Exception, password: str | None) -> str:
    text = str(error)
    for secret in (password, quote(password, safe="")) if password else ():
        text = text.replace(secret, "***")
    told = re.search(r"(?:ERROR|FATAL): +(.*)", text)
    return told[1] if told else text.partition("\n")[0].rpartition("[libpq] ")[2]
