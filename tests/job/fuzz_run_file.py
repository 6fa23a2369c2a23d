"""Mutates the sample's run files, and prints whatever is neither read nor refused, or is slow.

python -m tests.job.fuzz_run_file SECONDS [SEED]
"""

import random
import re
import sys
import time
import traceback
from collections import Counter
from datetime import date
from pathlib import Path

from pipelines.job.request import settings_of
from pipelines.readers.database.query import bound
from pipelines.readers.run_file import parse_run_file
from schemas.errors import InputError
from schemas.run_file import RunFile
from tests.job.company import SETTINGS, TARIFF

VALUES = [
    *("0", "-1", "1", "2", "0.5", "1e308", "-1e-320", "inf", "nan", "true", "0x10", "[]", "{}"),
    *("9223372036854775807", "[[]]", "[{}]", "[1,'a']", "[0.5,nan]", "0001-01-01", "9999-12-31"),
    *("2024-02-29", "2025-12-31T00:00:00Z", "10:00:00"),
    *("''", "' '", '"\\u0000"', '"\\n"', "'é²٣'", "'1+2'", "'auto'", "'term'", "'lives'", "['']"),
    *("'{year}'", "'{valuation_date:%}'", "'{valuation_date:%999999999Y}'", "'2025-13-01'"),
    *("'postgresql://['", "'postgresql://a@b/c'", '"select \'{day}"', "'0001-01-01'", "'A1:B9'"),
    *("{ a = 1 }", "{ M = 'lives' }", "{ '' = [] }", "{ file = 1 }", "{ '1' = -1, '²' = 1 }"),
]


def known_keys():
    """Every word in quotes or before a colon in the schemas: most of them are keys."""
    source = "".join(path.read_text("utf-8") for path in Path("schemas").glob("*.py"))
    return sorted({a or b for a, b in re.findall(r'^    (\w+): |"(\w+)"', source, re.MULTILINE)})


def mutated(text, keys, draw):
    lines = text.split("\n")
    for _ in range(draw.choice([1, 1, 1, 2, 3, 8])):
        place = draw.randrange(len(lines))
        line, value, key = lines[place], draw.choice(VALUES), draw.choice(keys)
        cut = draw.randrange(len(line) + 1)
        lines[place] = draw.choice(
            [
                *[f"{line.partition('=')[0]}= {value}" if "=" in line else line] * 4,
                *[f"{line}\n{key} = {value}"] * 4,
                f"{line.partition('=')[0]}= {{ {key} = {value} }}",
                f"{line}\n{key}.{draw.choice(keys)} = {value}",
                f"[{line}]" if line.startswith("[") else f"[{key}]",
                line[:cut] + draw.choice("\"'\\#[]{}.,=\0\r\ufeff") + line[cut:],
                draw.choice(lines),
                "",
            ]
        )
    return "\n".join(lines)


def read(text, day):
    """As the job does: it values on the settings as the manifest will hold them."""
    run = parse_run_file(text.encode(), "run.toml", day)
    run = RunFile.model_validate(settings_of(run))
    assert run.opening_date < run.valuation_date
    if run.policies and run.policies.connection:
        bound(run.policies.query, run.valuation_date)


def main(seconds, seed):
    draw, keys, outcomes = random.Random(seed), known_keys(), Counter()
    small = SETTINGS.replace('policies = "policies-{year}.csv"', "") + TARIFF
    texts = [path.read_text("utf-8") for path in sorted(Path("sample_data").glob("*.toml"))]
    texts += [f"{small}[policies]\nfile = 'p.csv'\n[policies.defaults]\nterm = 1\n[risk]"] * 3
    texts += [f"{small}[policies]\nconnection = 'postgresql://h/d'\nquery = 'select {{year}}'"]
    end = time.process_time() + seconds
    while (start := time.process_time()) < end:
        original = draw.choice(texts)
        text, outcome = mutated(original, keys, draw), "read"
        try:
            read(text, draw.choice([None, None, date(2024, 2, 29)]))
        except InputError:
            outcome = "refused"
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            outcome = f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
        if time.process_time() - start > 1:
            outcome = "slow"
        if outcome not in ("read", "refused") and outcomes[outcome] < 3:
            print(outcome, set(text.split("\n")) - set(original.split("\n")), flush=True)
        outcomes[outcome] += 1
    print(dict(outcomes))
    return set(outcomes) != {"read", "refused"}


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0))
