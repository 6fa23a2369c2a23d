"""A table is taken without asking only when no other column of the file could be meant."""

import tomllib

import pytest

from tests.readers.tables.files import MEN, WOMEN, body, load, rates, refusal, text, workbook

BOTH = body("{x},{q},{w[q]}")


def long(header, first, second):
    return f"{header}\n" + body(f"{{x}},{first},{{q}}") + body(f"{{x}},{second},{{w[q]}}")


@pytest.mark.parametrize(
    ("men", "women"),
    [*map(tuple, ("HM", "hm", "HF", "mf", "MF", "mw", "MK", "mk", "MŽ", "МЖ")), ("男性", "女性")],
)
@pytest.mark.parametrize("layout", ["rows", "columns", "women first", "suffixes", "sheets"])
def test_a_letter_is_the_sex_that_its_partner_makes_it(tmp_path, men, women, layout):
    key, contents = "column", {
        "rows": long("age,sex,qx", men, women),
        "columns": f"age,{men},{women}\n" + BOTH,
        "women first": f"age,{women},{men}\n" + body("{x},{w[q]},{q}"),
        "suffixes": f"age,qx_{men},qx_{women}\n" + BOTH,
    }  # fmt: skip
    if layout == "sheets":
        sheets = {women: [("age", "qx"), *WOMEN.items()], men: [("age", "qx"), *MEN.items()]}
        key, path = "sheet", workbook(tmp_path, sheets)
    else:
        path = text(tmp_path, contents[layout])
    assert f"`{key}`" in refusal(path)
    for name, expected in {"male": MEN, "female": WOMEN, men: MEN, women: WOMEN}.items():
        assert rates(path, **{key: name}) == expected


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        (long("edad,sexo,qx", "V", "M"), "male"),
        (long("kor,nem,qx", "F", "N"), "female"),
        ("edad,sexo,qx\n" + body("{x},M,{w[q]}"), "male"),
        ("age,Hombres,M\n" + BOTH, "female"),
        ("age,qx H,qx M,f\n" + body("{x},{q},{w[q]},0.5"), "male"),
    ],
    ids=["V and M", "F and N", "M alone in Spanish", "M beside a word", "H, M and F"],
)
def test_a_letter_in_doubt_is_no_sex(tmp_path, content, wanted):
    assert f'no column "{wanted}"' in refusal(text(tmp_path, content), column=wanted)


# Each holds MEN and then WOMEN, and one of the two headings passes for something else.
RIVALS = {
    "m and v": "leeftijd,m,v\n" + BOTH,
    "e and k": "yas,e,k\n" + BOTH,
    "h and d": "age,h,d\n" + BOTH,
    "a death rate and no name": "age,death rate,other\n" + BOTH,
    "per mille": "Rates per 1000\nage,qx,second\n" + body("{x},{k},{w[k]}"),
    "survivors": "age,lx,second\n" + body("{x},{l},{w[l]}"),
    "l of another table": "age,qx smokers,lx non-smokers\n" + body("{x},{q},{w[l]}"),
    "a rate of the other sex": "age,Probability men,Death rate women\n" + BOTH,
    "withdrawals": "age,qx,wx\n" + BOTH,
    "footnote marks": "age,first,second\n" + body("{x},{q},{w[q]}*"),
    "mostly errors": "age,first,second\n"
    + body("{x},{q},#DIV/0!", ages=range(70))
    + body("{x},{q},{w[q]}", ages=range(70, 101)),
}


@pytest.mark.parametrize("case", RIVALS)
def test_a_column_left_standing_is_not_taken(tmp_path, case):
    first, *choices = refusal(text(tmp_path, RIVALS[case])).split("\n")
    assert "`column`" in first
    assert len(choices) == 2


def test_a_letter_that_is_also_a_word_of_a_heading(tmp_path):
    path = text(tmp_path, "age,qx B,qx A\n" + BOTH)
    assert rates(path, column="B") == MEN
    path = text(tmp_path, "age,qx C,qx B\n" + BOTH)
    assert "several tables fit" in refusal(path, column="B")
    assert rates(path, column="qx B") == WOMEN


SIDE_BY_SIDE = "Age,qx,,Age,qx\n" + body("{x},{q},,{x},{w[q]}")
STACKED = "Males\nAge,qx\n" + body("{x},{q}") + "\nFemales\nAge,qx\n" + body("{x},{w[q]}")


@pytest.mark.parametrize(
    "content",
    [
        "Utopia 2023,,,,\nMales,,,Females,\n" + SIDE_BY_SIDE,
        "2023,,,,\nUtopia,,,,\nMales,,,Females,\n" + SIDE_BY_SIDE,
        "Utopia 2023\n" + STACKED,
        "Utopia\n2023\n" + STACKED,
        "Utopia\nAge,Males 2023,Females\n" + BOTH,
    ],
    ids=range(5),
)
def test_a_title_speaks_of_every_table_under_it(tmp_path, content):
    path = text(tmp_path, content)
    assert "`column`" in refusal(path, year=2023)
    assert "`column`" in refusal(path, column="Utopia")
    assert rates(path, year=2023, column="male") == MEN


def test_a_year_picks_a_sheet_only_if_no_other_could_be_meant(tmp_path):
    men, women = ([("age", "qx"), *q.items()] for q in (MEN, WOMEN))
    assert "`sheet`" in refusal(workbook(tmp_path, {"2023": men, "Women": women}), year=2023)
    assert "`sheet`" in refusal(workbook(tmp_path, {"2023": men, "F 2023": women}), year=2023)
    path = workbook(tmp_path, {"Notes": [("Made up",)], "2022": women, "2023": men})
    assert rates(path, year=2023) == MEN


@pytest.mark.parametrize(
    "header",
    [
        ",F(x),F(y)\n,Trend,\nAlter,Männer,Frauen",
        ",F(x),F(y)\nAlter,Männer,Frauen",
        "age,improvement men,women",
        "âge,hommes,tendance femmes",
    ],
)
def test_a_caption_over_one_scale_does_not_pick_it(tmp_path, header):
    scale = text(tmp_path, header + "\n" + body("{x},0.03,0.02"), "scale.csv")
    path, keys = (
        text(tmp_path, "age,qx\n" + body("{x},{q}")),
        {"file": str(scale), "base_year": 2000},
    )
    assert "`column`" in refusal(path, improvement=keys)
    for sex, fall in (("male", 0.03), ("female", 0.02)):
        table = load(path, improvement=keys | {"column": sex}).table
        assert table.track(40, 2025).q[0] == pytest.approx(MEN[40] * (1 - fall) ** 25)


@pytest.mark.parametrize(
    "header",
    [
        "age,qx2010,qy2010,trendM,trendF",
        "age,q_x_2010,q_y_2010,Trend male,Trend female",
        "edad,qxH,qxM,mejora H,mejora M",
        ",,,Trend,\nage,qx,qy,male,female",
        "age,qx,qy,lambda M,lambda F",
        "age,qxm,qxf,improvement_m,improvement_f",
    ],
)
def test_a_trend_is_never_the_table_of_q(tmp_path, header):
    path = text(tmp_path, header + "\n" + body("{x},{q},{w[q]},0.021,0.018"))
    assert (rates(path, column="male"), rates(path, column="female")) == (MEN, WOMEN)
    scale = {"file": str(path), "column": "female", "base_year": 2010}
    assert load(path, column="female", improvement=scale).table.improvement.rates[40] == (0.018,)


def test_a_sex_in_an_unknown_heading_does_not_outrank_a_q(tmp_path):
    path = text(tmp_path, "age,q1,q2,zeta M,zeta F\n" + body("{x},{q},{w[q]},0.021,0.018"))
    assert "several tables fit" in refusal(path, column="male")


# Each holds MEN and no other table.
READ = {
    "per survivors": "Âge;Quotient de mortalité pour 100 000 survivants\n" + body("{x};{Q}", ","),
    "je Lebende": "Alter;Sterbewahrscheinlichkeit je 1000 Lebende\n" + body("{x};{k}", ","),
    "por cada": "Edad;Probabilidad de muerte por cada 1000 supervivientes\n" + body("{x};{k}", ","),
    "among survivors": "Age,Probability of death among survivors\n" + body("{x},{q}"),
    "an interval": "Sex,Age,AgeInt,m(x),q(x),l(x)\n" + body("1,{x},1,{m},{q},{l}"),
    "an interval first": "Age width,Age,qx\n"
    + body("1,{x},{q}", ages=range(100))
    + f"99,100,{MEN[100]}",
    "typed headings": "age:int,qx:float64\n" + body("{x},{q}"),
    "types as suffixes": "age_int,q_float\n" + body("{x},{q}"),
    "types in brackets": "x <int>,q <dbl>\n" + body("{x},{q}"),
    "a survival function": "age,q(x),s(x)\n" + body("{x},{q},{p}"),
    "labelled survivors": "age,Probability qx,Survivors lx\n" + body("{x},{q},{l}"),
}


@pytest.mark.parametrize("case", READ)
def test_read_without_a_key(tmp_path, case):
    assert rates(text(tmp_path, READ[case])) == MEN


def test_a_misleading_heading_names_holds(tmp_path):
    assert 'holds = "q"' in refusal(text(tmp_path, "age,survivors\n" + body("{x},{q}")))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("年齢,死亡率,生存数", "shift_jis"),
        ("年齢,死亡率,生存数", "euc_jp"),
        ("年龄,死亡概率,生存数", "gbk"),
        ("年齡,死亡機率,生存數", "big5"),
        ("연령,사망확률,생존자", "euc_kr"),
        ("Ηλικία,Πιθανότητα θανάτου,Επιζώντες", "windows-1253"),
    ],
)
def test_the_heading_of_the_ages_tells_the_code_page(tmp_path, header, encoding):
    path = text(tmp_path, header + "\n" + body("{x},{q},{l}"), encoding=encoding)
    assert rates(path) == MEN
    assert load(path).detected["heading"] == f"{header.split(',')[1]} (column B)"


def test_a_refusal_after_a_guessed_code_page_names_encoding(tmp_path):
    path = text(tmp_path, "x,男性,女性\n" + BOTH, encoding="shift_jis")
    assert "`encoding`" in refusal(path, column="male")
    assert rates(path, column="male", encoding="shift_jis") == MEN


@pytest.mark.parametrize("padding", ["#N/A", "#NV", "#DIV/0!", "#VALUE!", "#¡REF!", "NaN"])
def test_errors_that_pad_a_column_are_missing_rates(tmp_path, padding):
    rows = "".join(f"{x},{WOMEN[x]},{MEN[x] if 60 <= x < 95 else padding}\n" for x in MEN)
    path = text(tmp_path, "Age,Insured qx,Annuitant qx\n" + rows)
    assert rates(path, column="Annuitant") == {x: MEN[x] for x in range(60, 95)}


@pytest.mark.parametrize(
    "header", ["age|int,duration|int,class|str,q|float", "x:i32,t:i32,c,q:f64"]
)
def test_durations_under_typed_headings(tmp_path, header):
    rows = "".join(
        f"{x},{t},{c},0.{x}{t}{n}\n"
        for n, c in enumerate("NS")
        for t in (0, 1)
        for x in (40, 41, 42)
    )
    found = rates(text(tmp_path, f"{header}\n{rows}"), column="S q", select_by="attained_age")
    assert (found[40, 0], found[40, 1]) == (0.4001, 0.4111)


def test_the_column_that_tells_rows_apart_is_named_with_keys_that_work(tmp_path):
    rows = "".join(f"{x},{t},0.{x}{t}\n" for t in (0, 1) for x in (40, 41, 42))
    path = text(tmp_path, "Eintrittsalter,seit,qx\n" + rows)
    by_duration, one = (tomllib.loads(line) for line in refusal(path).split("\n")[1:])
    assert rates(path, **by_duration)[41, 1] == 0.411
    assert rates(path, **one) == {40: 0.4, 41: 0.41, 42: 0.42}


COLUMNS = {
    "x": (40, 41, 42),
    "l[x]": (1000, 900, 800),
    "l[x]+1": (950, 840, 720),
    "lx+2": (855, 756, 612),
    "A[x]": (0.33, 0.34, 0.35),
    "A[x]+1": (0.34, 0.35, 0.36),
    "Ax+2": (0.35, 0.36, 0.37),
    "Exposure": (5000, 7000, 6000),
    "x+2": (42, 43, 44),
}


@pytest.mark.parametrize(
    "order",
    [
        "x l[x] l[x]+1 A[x] lx+2 Ax+2 x+2",
        "x l[x] A[x] l[x]+1 A[x]+1 lx+2 Ax+2",
        "x A[x] l[x] Exposure l[x]+1 Ax+2 lx+2 x+2",
        "x l[x] l[x]+1 Ax+2 lx+2",
        "x lx+2 Exposure l[x]+1 A[x] l[x]",
    ],
)
def test_select_columns_are_joined_by_their_headings(tmp_path, order):
    rows = zip(*([name, *COLUMNS[name]] for name in order.split()), strict=True)
    table = load(text(tmp_path, "".join(",".join(map(str, row)) + "\n" for row in rows))).table
    assert table.track(40).q == pytest.approx((50 / 1000, 95 / 950, 99 / 855, 144 / 756, 1))


def test_two_select_tables_in_turn_are_kept_apart(tmp_path):
    header = "x,Male q[x],Female q[x],Male q[x]+1,Female q[x]+1,Male qx+2,Female qx+2\n"
    path = text(tmp_path, header + body("{x},0.11,0.12,0.21,0.22,0.31,0.32", ages=(40, 41, 42)))
    assert load(path, column="male").table.track(40).q[:3] == (0.11, 0.21, 0.31)
    assert load(path, column="female").table.track(40).q[:3] == (0.12, 0.22, 0.32)
