"""What is refused, by name, and what is read with a warning."""

import zipfile

import pytest

from tests.readers.tables.files import MEN, body, load, rates, refusal, text, workbook, xtbml

PLAIN = "age,qx\n" + body("{x},{q}")
FIVES = range(0, 101, 5)


def changed(age, line):
    return PLAIN.replace(f"\n{age},{MEN[age]:.6f}\n", f"\n{line}\n" if line else "\n")


REFUSED = {
    "empty": ("", "the file is empty"),
    "white space": (" \n\n", "no table of rates"),
    "a header alone": ("age,qx\n", "no table of rates"),
    "prose": ("Dear colleague,\nthe table follows.\n", "no table of rates"),
    "pdf": ("%PDF-1.7 ...", "PDF"),
    "html": ("<html><body>404</body></html>", "not XTbML"),
    "zero bytes": ("a\0\0\0\0\1\2\3" * 20, "not a text file"),
    "m": ("age,mx\n" + body("{x},{m}"), "central death rates"),
    "bare m": ("age,m\n" + body("{x},{m}"), "central death rates"),
    "nMx": ("age,nMx\n" + body("{x},{m}"), "central death rates"),
    "m in words": ("age,Central death rate\n" + body("{x},{m}"), "central death rates"),
    "m in the title": (
        "Utopia, Death rates (period 1x1),  Last modified: 2024\n\n  Year  Age   Female     Male\n"
        + body("  2021  {x:>3} {m} {m}"),
        "central death rates",
    ),
    "the force": ("age,mu_x\n" + body("{x},{m}"), "no probabilities"),
    "expectations": ("age,ex\n" + body("{x},{e}"), "no probabilities"),
    "deaths alone": ("age,deaths\n" + body("{x},{d}"), "counts of exits"),
    "deaths and exposures": ("age,deaths,exposure\n" + body("{x},{d},{L}"), "counts of exits"),
    "steps of five": ("age,qx\n" + body("{x},{q}", ages=[0, 1, *FIVES[1:]]), "abridged"),
    "bands": ("age,nqx\n<1,0.01\n1-4,0.002\n5-9,0.001\n10-14,0.001\n85+,1\n", "abridged"),
    "survivors in fives": ("age,lx\n" + body("{x},{l}", ages=FIVES), "abridged"),
    "steps of five after childhood": (
        "age,qx\n" + body("{x},{q}", ages=[*range(20), *range(20, 41, 5)]),
        "abridged",
    ),
    "no scale": ("age,qx\n" + body("{x},{k}"), "`scale`"),
    "a scale that may not hold": ("Per 1000\nage,qx\n30,0.5\n31,0.6\n", 'scale = "fraction"'),
    "a footnote's scale": ("age,qx\n30,0.5\n31,0.6\n\nAll per 1000\n", 'scale = "fraction"'),
    "some signs": ("age,qx\n30,0.5%\n31,0.006\n", 'line 3: "0.006" has no %'),
    "unnamed survivors": ("age,value\n" + body("{x},{l}"), 'holds = "l"'),
    "unnamed p": ("age,value\n" + body("{x},{p}"), 'holds = "p"'),
    "q headed as p": ("age,px\n" + body("{x},{q}"), 'holds = "q"'),
    "above 1": (changed(40, "40,1.2"), "line 42, age 40: 1.2 is outside 0 to 1"),
    "negative": (changed(40, "40,-0.001"), "line 42, age 40: -0.001 is outside"),
    "a letter": (changed(40, "40,0.0O2"), 'line 42, column B: "0.0O2" is not a number'),
    "an error cell": (changed(40, "40,#REF!"), '"#REF!" is not a number'),
    "infinity": (changed(40, "40,1e999"), "is not a number"),
    "nan": (changed(40, "40,NaN"), "is not a number"),
    "an age twice": (changed(40, "39,0.002"), "line 42: age 39 is also on line 41"),
    "half an age": (changed(40, "40.5,0.002"), 'line 42: "40.5" is not a whole age'),
    "a mistyped age": (changed(40, "4O,0.002"), 'line 42: "4O" is not a whole age'),
    "no age": (changed(40, ",0.002"), "line 42"),
    "a negative age": ("age,qx\n-1,0.1\n0,0.1\n1,0.2\n", 'line 2: "-1" is not a whole age'),
    "too old": (PLAIN + "1000,1\n", 'line 103: "1000" is not a whole age'),
    "a torn number": (changed(40, "40,0,002"), "line 42: there are more numbers than headers"),
    "an open quote": (changed(40, '40,"0.002'), "line 42: a quotation mark is not closed"),
    "rising survivors": ("age,lx\n0,100\n1,90\n2,95\n", "line 4, age 2: l rises from 90 to 95"),
    "negative survivors": ("age,lx\n0,100\n1,-5\n", "l = -5 is negative"),
    "nobody alive": ("age,lx\n0,0\n1,0\n", "no rates"),
    "two tables and no key": (PLAIN + body("{x},{w[q]}"), "age 0 is also on line 2"),
    "thousands or decimals": ("age;q per 100000\n60;1.234\n61;1.356\n", 'decimal = ","'),
    "an improvement scale": ("age,improvement\n60,0.01\n61,0.012\n", "improvement scale"),
    "monthly rates": ("month,lapse rate\n1,0.01\n2,0.01\n3,0.01\n4,0.02\n", "by month"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(tmp_path, case):
    content, cause = REFUSED[case]
    message = refusal(text(tmp_path, content))
    assert cause in message
    assert "t.csv" in message


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("age,qx", "{x},{k}", {"scale": "per_mille"}),
        ("age,qx", "{x},{c}", {"scale": "per_cent"}),
        ("age,value", "{x},{p}", {"holds": "p"}),
        ("age,death rate", "{x},{q}", {"holds": "q"}),
        ("no,years lived so far,qx", "{y},{x},{q}", {"age_column": "B"}),
        ("no,A,qx", "{y},{x},{q}", {"age_column": "A"}),
        ("age,first,second", "{x},{w[q]},{q}", {"column": "C"}),
        ("age,first,second", "{x},{w[q]},{q}", {"column": 3}),
    ],
)
def test_a_key_settles_it(tmp_path, header, row, keys):
    path = text(tmp_path, header + "\n" + body(row))
    refusal(path)
    assert rates(path, **keys) == MEN


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sheet": "Men"}, "no workbook"),
        ({"year": 2021}, "names no years"),
        ({"column": "female"}, 'no column "female"; choose one:\n  column = "qx"'),
        ({"part": 2}, "`part` is for XTbML"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"last_age": 150}, "outside the table"),
    ],
)
def test_a_key_that_does_not_fit_is_not_ignored(tmp_path, keys, cause):
    assert cause in refusal(text(tmp_path, PLAIN), **keys)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (changed(40, "40,0.02008"), "typing error, at age 40 (0.02008)"),
        (changed(40, "40,0.0002"), "typing error, at age 40"),
        (changed(100, "100,0.03497"), "q falls at old ages, at age 100"),
        (changed(100, "100,0.00035"), "q falls at old ages, at age 100"),
        (changed(40, "40,0"), "q is 0 at age 40"),
        (changed(40, "40,"), "no rate for age 40"),
        (changed(40, "40,#N/A"), "no rate for age 40"),
        (changed(40, ""), "no rate for age 40"),
        (changed(0, "0,n/a"), "starts at age 1, after blank cells"),
        (changed(100, "100,"), "ends at age 99, before blank cells"),
        (changed(90, "90,1"), "q is 1 at age 90"),
        (PLAIN + "101,0\n102,0\n", "zeros after age 100"),
        (PLAIN + "omega,1\n", "line 103 is left out"),
        (body("{x},{q}"), "taken as the ages"),
        ("age,qx\n" + body("{x},{c}", ages=range(60)), "is `scale` right?"),
        ("x,q[x],qx+1\n60,0.02,0.012\n61,0.013,0.014\n62,0.01,0.016\n", "above the ultimate"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_warned(tmp_path, content, warning):
    assert warning in "\n".join(load(text(tmp_path, content)).warnings)


def test_a_smooth_table_has_no_warning(tmp_path):
    assert load(text(tmp_path, PLAIN)).warnings == []


def test_a_missing_rate_stays_missing(tmp_path):
    table = load(text(tmp_path, changed(40, "40,"))).table
    assert table.track(38).q == (MEN[38], MEN[39])
    assert table.track(38).gap == 'table "t" has no rate for age 40'


def test_a_missing_survivor_count_takes_two_rates(tmp_path):
    path = text(tmp_path, "age,lx\n0,100\n1,90\n2,\n3,50\n4,25\n")
    assert rates(path) == {0: 0.1, 3: 0.5, 4: 1}


@pytest.mark.parametrize(
    ("start", "repeated", "times", "cause"),
    [
        ("age,qx\n", "1,0.1\n", 1_100_000, "2,000,000 cells"),
        ("age,qx\n1,0.1", ",0.1", 3000, "2,000 columns"),
        ("age,qx\n0,0.1\n1,", "9", 40_000, "32,767 characters"),
        ("age qx\n0 0.1\n1 0.2\n", "9", 40_000, "32,767 characters"),
        ("<XTbML>", " ", 17 * 2**20, "the limit is 16 MB"),
        ("age,qx\n", " ", 65 * 2**20, "the limit is 64 MB"),
    ],
)
def test_limits(tmp_path, start, repeated, times, cause):
    assert cause in refusal(text(tmp_path, start + repeated * times))


@pytest.mark.parametrize(
    "declaration",
    ['<!ENTITY e "0.1">', '<!ENTITY e SYSTEM "other.txt">', '<!ENTITY f "1"><!ENTITY e "&f;&f;">'],
)
def test_xml_entities_are_not_read(tmp_path, declaration):
    text(tmp_path, "0.1", "other.txt")
    document = xtbml((["Age"], {0: "&e;", 1: 1}))
    document = document.replace("<XTbML>", f"<!DOCTYPE XTbML [{declaration}]><XTbML>")
    assert "entities or external references" in refusal(text(tmp_path, document))


def test_a_workbook_that_unpacks_beyond_the_limit(tmp_path):
    path = workbook(tmp_path, {"S": MEN.items()})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(129 * 2**20))
    assert "the workbook unpacked is 129.0 MB; the limit is 128 MB" in refusal(path)


def test_damaged_files(tmp_path):
    assert "damaged" in refusal(text(tmp_path, xtbml((["Age"], MEN))[:900]))
    path = workbook(tmp_path, {"S": MEN.items()})
    path.write_bytes(path.read_bytes()[:900])
    assert "damaged" in refusal(path)
    assert "No such file" in refusal(tmp_path / "absent.csv")
    assert "directory" in refusal(tmp_path)
