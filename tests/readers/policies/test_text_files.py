import codecs
import csv
import gzip
import io
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.readers.limits import MAX_CELL_CHARACTERS, MAX_COLUMNS, MAX_ROW_BYTES
from pipelines.readers.policies import delimited, text_files
from pipelines.readers.policies.extract import Extract
from schemas.policy_source import PolicySource
from tests.readers.policies.reading import YEAR_END, refusal

HEADER = "policy_id,issue_date,sum_assured,branch\n"
A, B = "A,2020-01-01,100,North\n", "B,2021-01-01,250,South\n"


@pytest.mark.parametrize(
    ("codec", "words"),
    [
        ("utf-8", ["Čačak", "Москва"]),
        ("utf-8-sig", ["Čačak"]),
        ("utf-16", ["Čačak", "Москва"]),
        ("utf-16-be", ["Čačak"]),
        ("windows-1250", ["Čačak", "Niš"]),
        ("windows-1250", ["Petrović"]),
        ("windows-1250", ["Łódź", "Kraków"]),
        ("windows-1250", ["Plzeň", "České Budějovice"]),
        ("windows-1251", ["Москва", "Ниш"]),
        ("windows-1252", ["Zürich", "Genève"]),
        ("windows-1252", ["São Paulo"]),
        ("windows-1252", ["A Coruña"]),
    ],
)
def test_encodings_are_told_by_mark_or_letters(read, small_blocks, codec, words):
    text = "policy_id;branch\r\n" + "".join(f"{n};{word}\r\n" for n, word in enumerate(words * 9))
    found = read(text.encode(codec))
    assert found["branch"] == words * 9
    assert found.detected["encoding"].startswith(codec.removesuffix("-sig"))


def test_an_unclear_code_page_is_asked_for(read):
    content = "policy_id,branch\nA,Tromsø\n".encode("windows-1252")
    assert "set `encoding`" in refusal(read, content)
    assert read(content, encoding="windows-1252")["branch"] == ["Tromsø"]


def test_another_code_page_is_not_taken_for_cyrillic(read):
    content = "policy_id,branch\nA,Zürich\nB,北京分公司\n".encode("gbk")
    assert "set `encoding`" in refusal(read, content)
    assert read(content, encoding="gbk")["branch"] == ["Zürich", "北京分公司"]


def test_a_bad_byte_is_named_by_its_line(read):
    assert "line 3" in refusal(read, codecs.BOM_UTF8 + (HEADER + A).encode() + b"B,,1,\xff\n")


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_separators_and_line_ends(read, separator, end):
    found = read((HEADER + A + B).replace(",", separator).replace("\n", end).rstrip() + "\x1a")
    assert (found["line"], found["branch"]) == ([2, 3], ["North", "South"])


CELL = st.text('ax^,;" \n\t\ufeff', max_size=5).filter(lambda text: text.count(",") < 3)


@given(
    st.lists(st.lists(CELL, min_size=2, max_size=4), min_size=1, max_size=12),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_and_lines_are_those_that_the_csv_module_wrote(read, small_blocks, rows, quoting):
    text, lines = io.StringIO("policy_id,a,b,c\n"), []
    text.seek(0, io.SEEK_END)
    writer = csv.writer(text, quoting=quoting, lineterminator="\n")
    for number, row in enumerate([["", "", "z"], *rows]):
        lines.append(text.getvalue().count("\n") + 1)
        writer.writerow([f"x^{number}", *row[:3], *["more"] * (len(row) - 3)])
    found = read(text.getvalue())
    assert found["line"] == lines
    ragged = [line for line, row in zip(lines[1:], rows, strict=True) if len(row) != 3]
    assert found.faults["line"].to_list() == ragged
    for row, cells in zip(rows, found.rows["a", "b", "c"].rows()[1:], strict=True):
        assert len(row) != 3 or list(cells) == [cell.strip() or None for cell in row]


def test_lines_are_true_past_titles_empty_rows_and_quoted_line_breaks(read):
    found = read(
        'Extract "North, 2025\n\nProduct,Term\n'
        + HEADER.replace("sum_assured", '"Sum\nassured"')
        + '-----,-----,---,--\nA,2020-01-01,100,"two\nlines"\n\n,,,\nB,2021-01-01,oops,South\n'
    )
    assert (found["line"], found["branch"]) == ([7, 11], ["two\nlines", "South"])
    assert found.places() == [(11, "B", "sum_assured", "oops")]
    assert found.detected["empty rows"] == "2 (lines 9, 10)"
    assert found.detected["header"] == "line 4"


def test_a_clean_file_is_read_block_by_block_and_only_once(read, small_blocks, monkeypatch):
    taken, whole = [], text_files.utf8_blocks

    def counted(*arguments):
        for chunk in whole(*arguments):
            taken.append(len(chunk))
            yield chunk

    read.path.write_text(HEADER + A * 50)
    source = PolicySource(file="p.csv", defaults={"product": "T"})
    batches = Extract(source, [("p.csv", read.path)], YEAR_END, 5).batches()
    monkeypatch.setattr(text_files, "utf8_blocks", counted)
    monkeypatch.delattr(delimited, "_irregular")
    next(batches)
    header_search, *blocks = taken
    assert sum(blocks) < len(HEADER + A * 10)
    assert len(list(batches)) == 9
    assert sum(taken) - header_search == read.path.stat().st_size


def test_ragged_rows_are_faults_and_no_cell_of_them_is_used(read):
    found = read(HEADER + "A,2020-01-01,100,5,\n" + B + "C,2020-01-01,10\nD\n")
    assert found.places() == [(2, "A", None, None), (4, "C", None, None), (5, "D", None, None)]
    assert found["sum_assured"] == [None, 250, None, None]
    assert "5 cells and the header 4" in found.faults["reason"][0]


def test_a_long_and_a_short_row_do_not_cancel_out(read):
    assert read(HEADER + B + "C,2020-01-01,10\nA,2020-01-01,1,5,x\n").faults.height == 2


def test_a_row_shifted_into_an_empty_last_cell_is_a_fault(read):
    assert read(HEADER + "A,2020-01-01,100,5,\n").faults.height == 1


def test_short_rows_are_padded_on_request(read):
    found = read(HEADER + "C,2020-01-01,10\n" + B, short_rows="pad")
    assert (found["sum_assured"], found.places()) == ([10, 250], [])


@pytest.mark.parametrize(("header", "row"), [(",", ","), (",,", ""), ("", ",")])
def test_separators_at_the_end_of_every_line(read, header, row):
    found = read(HEADER.replace("\n", header + "\n") + (A + B).replace("\n", row + "\n"))
    assert (found["branch"], found.places()) == (["North", "South"], [])
    assert found.rows.columns[-1] == "branch"


def test_spaces_before_quotes_and_an_inch_mark(read):
    found = read(HEADER + 'A, 2020-01-01, "100", "North, East"\nB,2020-01-01,5,6" pipe\n')
    assert (found["sum_assured"], found["branch"]) == ([100, 5], ["North, East", '6" pipe'])


@pytest.mark.parametrize("rest", [B, B + 'C,2020-01-01,5,West"\n'])
def test_an_open_quote_never_swallows_policies(read, rest):
    message = refusal(read, HEADER + 'A,2020-01-01,100,"North\n' + rest)
    assert message == "p.csv line 2: a quotation mark is not closed"


@pytest.mark.parametrize(
    "row", ["Total,,350,", "TOTAL:,,350.00,", ",,350,", ",Ukupno,350,", "Итого,,,", "Total,350"]
)
def test_a_totals_row_is_no_policy(read, small_blocks, row):
    found = read(HEADER + A + B + row)
    assert (found["policy_id"], found.places(), found.warnings) == (["A", "B"], [], [])
    assert found.detected["totals rows"] == "1 (line 4)"


def test_subtotals_and_a_total_that_disagrees(read):
    found = read(HEADER + A + "Subtotal,,100,\n" + B + "Subtotal,,250,\nGrand total,,400,\n")
    assert found["policy_id"] == ["A", "B"]
    [warning] = found.warnings
    assert all(part in warning for part in ("line 6", "400.00", "350.00"))


@pytest.mark.parametrize("row", [",,351,", "Total,2020-01-01,350,", "TOTAL-7,,350,", "C,,350,"])
def test_what_is_not_plainly_a_total_stays_a_row(read, row):
    assert read(HEADER + A + B + row)["line"] == [2, 3, 4]


def test_a_broker_called_total_has_policies(read):
    found = read("broker,policy_id,entry_age,sum_assured\nTotal Life,1,30,5\nTotal,2,30,5\n")
    assert found["policy_id"] == ["1", "2"]


@pytest.mark.parametrize(
    "row",
    [
        *("Total,,2,10,", "All total ,60,2,10,", "2,Total,2,10,", ",60,2,10,", ",,2,10,Total"),
        *("policy_id,entry_age,count,sum_assured,x", "-,-,-,-,-", ",,,,", "# a note,,,,"),
    ],
)
def test_model_points_without_dates_have_other_rows_too(read, row):
    found = read(f"policy_id,entry_age,count,sum_assured,x\n1,30,1,5,\nP2,30,1,5,a\n{row}\n")
    assert (found["policy_id"], found.places()) == (["1", "P2"], [])


def test_notes_and_repeated_headers_are_told(read):
    found = read(HEADER + A + HEADER + B + "Exported on 2 January 2026\n")
    assert found["policy_id"] == ["A", "B"]
    assert found.detected["repeated headers"] == "1 (line 3)"
    assert 'line 5: "Exported on 2 January 2026" is taken for a note' in found.warnings[0]


def test_a_repeated_header_in_another_order_stops(read):
    text = "policy_id,sex,term,entry_age\nA,M,10,30\npolicy_id,sex,entry_age,term\nB,M,30,10\n"
    assert "line 3: the header is repeated with other columns" in refusal(read, text)


def test_a_policy_above_the_header_is_not_dropped_in_silence(read):
    assert "line 1: not read" in read("A1,2020-01-01,100,North\n" + HEADER + B).warnings[0]


def test_rows_are_skipped_as_set(read):
    found = read(HEADER + A + "TRL,2,350,x\n", skip_starting_with=["TRL"])
    assert (found["policy_id"], found.detected["rows skipped as set"]) == (["A"], "1 (line 3)")


PROPHET = (
    "OUTPUT_FORMAT, MPF\nNUMLINES, 2\nVARIABLE_TYPES,T1,T8,N,Ddd/mm/yyyy\n"
    '!,POL,SA,START\n&,POL,SA,START\n*,"007",1.500,1/2/2020\n*,"008",250.000,3/4/2021\n\n##END##\n'
)
PROPHET_COLUMNS = {"policy_id": "POL", "sum_assured": "SA", "issue_date": "START"}


def test_a_prophet_file_declares_its_forms(read):
    found = read(PROPHET, columns=PROPHET_COLUMNS)
    assert found.rows["line", "policy_id", "sum_assured", "issue_date"].rows() == [
        (6, "007", 1.5, date(2020, 2, 1)),
        (7, "008", 250, date(2021, 4, 3)),
    ]


def test_a_prophet_file_with_a_line_missing_or_unmarked(read):
    cut = PROPHET.replace("NUMLINES, 2", "NUMLINES, 3")
    assert "NUMLINES is 3, but the file has 2" in refusal(read, cut, columns=PROPHET_COLUMNS)
    found = read(PROPHET.replace('*,"008', ',"008'), columns=PROPHET_COLUMNS)
    assert found.places() == [(7, "008", None, None)]


POINTS = '!,POLICY_ID,ENTRY_AGE,SUM_ASSURED\n*,"X1",40,1000\n*,"X2",45,2000\n'
FOOTER = "Written by the extract job, batch 7, night run, ok\n"


@pytest.mark.parametrize(
    "content",
    [
        POINTS + FOOTER,
        POINTS + '\n##END##\nA stray " mark\nTotals,2,85,3000\n',
        "NUMLINES,2\n" + POINTS + "Totals,2,85,3000",
    ],
)
def test_model_points_end_at_a_footer(read, small_blocks, content):
    found = read(content)
    assert (found["sum_assured"], found.places(), found.warnings) == ([1000, 2000], [], [])


@pytest.mark.parametrize("second", ["&,ID,AGE,SUM", '&,ID,AGE,"SUM\n', '&,"X0",35,500\n'])
def test_a_model_point_is_not_lost_in_the_second_header(read, second):
    assert read(POINTS.replace("\n", "\n" + second, 1)).faults["line"].to_list() == [2]


def test_a_table_in_the_footer_is_not_valued_and_the_run_says_so(read):
    found = read(POINTS + "\n" + FOOTER + POINTS)
    assert found["sum_assured"] == [1000, 2000]
    assert found.warnings[0].startswith("p.csv line 7: not read, nor any later line marked * (2 ")


@pytest.mark.parametrize("rest", [FOOTER + '*,"X4",50,4000\n', '"X3",50,3000\n', 'x,"X3",50,3000'])
def test_a_damaged_line_does_not_end_the_model_points(read, rest):
    found = read(POINTS + rest)
    assert found["line"][2:] == [4, 5][: len(rest.splitlines())]
    assert [place[0] for place in found.places()] == [4]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (A + B, "found no header"),
        ("policy_id  sum_assured\nA          100\n", "fixed-width text"),
        ("A0000120200101040000100000\nA0000220210101045000200000\n", "fixed-width text"),
        (b"<stata_dta><header>\0", "a Stata data set; save"),
        (b"r\x02\x01\x00\x06\x00", "a Stata data set; save"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!\0", "a SAS transport file"),
        (bytes(12) + b"\xc2\xea\x81\x60", "a SAS data set"),
        (b"$FL2@(#) IBM SPSS\0", "an SPSS data file"),
        (b"RDX3\nX\n\0", "an R data file"),
        (b"X\n\0\0\0\3", "an R data file"),
        ("<html><table></table></html>", "HTML"),
        (gzip.compress(b"policy_id"), "gzip"),
        (bytes(range(256)), "not a text file"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
        (HEADER + "A,,1," + "x" * (MAX_CELL_CHARACTERS + 1), "line 2: a cell is longer"),
        (HEADER + "x" * 2 * MAX_ROW_BYTES, "longer than the limit of 1 MB"),
        (HEADER + 'A,,1,"' + B * 100_000, "line 2: a quotation mark is not closed"),
        ("policy_id" + ",a" * MAX_COLUMNS, "the limit is 2,000"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_refused_by_name(read, content, cause):
    message = refusal(read, content)
    assert message.startswith("p.csv")
    assert cause in message
