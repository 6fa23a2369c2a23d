"""Small workbooks that would fill the memory, and errors that the reader does not know."""

import re
import zipfile

import pytest

from pipelines.readers.archive import check_archive
from schemas.errors import InputError
from tests.readers.tables.files import MEN, rates, refusal, workbook

SHEET = "xl/worksheets/sheet1.xml"


def edited(folder, change):
    with zipfile.ZipFile(workbook(folder, {"S": [("age", "qx"), *MEN.items()]})) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(folder / "edited.xlsx", "w") as new:
        for name, content in (parts | {SHEET: change(parts[SHEET].decode())}).items():
            new.writestr(name, content)
    return folder / "edited.xlsx"


def ods(folder, *sheets):
    tables = "".join(f'<table:table table:name="S">{rows}</table:table>' for rows in sheets)
    with zipfile.ZipFile(folder / "t.ods", "w") as archive:
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")
    return folder / "t.ods"


def row(down, across, value='office:value-type="float" office:value="1"', content=""):
    cell = f"<table:table-cell table:number-columns-repeated='{across}' {value}>{content}"
    opening = f'<table:table-row table:number-rows-repeated="{down}">'
    return f"{opening}{cell}</table:table-cell></table:table-row>"


# The measuring is called alone, so that a fault in it fails the test and not the machine.
@pytest.mark.parametrize(
    "far",
    [
        '<row><c r="XFD1048576"><v>1</v></c></row>',
        "<row><c r='XFD1048576'><v>1</v></c></row>",
        '<row><c t="n"\n r = "xfd1048576"><v>1</v></c></row>',
        '<row><x:c r="XFD1048576"><x:v>1</x:v></x:c></row>',
        '<row><c r="XF&#68;1048576"><v>1</v></c></row>',
        '<row r="1048576">' + "<c/>" * 99 + "<c><v>1</v></c></row>",
    ],
    ids=range(6),
)
def test_a_far_cell_however_it_is_written(tmp_path, far):
    path = edited(tmp_path, lambda xml: xml.replace("</sheetData>", far + "</sheetData>"))
    with pytest.raises(InputError, match="span 1,048,576 rows"):
        check_archive(path, "t")


@pytest.mark.parametrize(
    "sheets",
    [
        [row(1_000_000, 16_000)],
        [row(1_000_000, 1, "") + row(1, 16_000)],
        [row(20_000, 1, "") + row(1, 1000)] * 3,
        [row(1000, 1000, 'office:value-type="string"', "x" * 5000)],
        [row(1, 1, 'office:value-type="string"', '<text:s text:c="4000000000"/>')],
    ],
    ids=["both", "after empty rows", "many sheets", "long text", "spaces"],
)
def test_what_an_ods_file_repeats_is_counted(tmp_path, sheets):
    with pytest.raises(InputError, match="the limit is"):
        check_archive(ods(tmp_path, *sheets), "t")


def test_empty_cells_to_the_edge_of_a_sheet_are_no_fault(tmp_path):
    assert check_archive(ods(tmp_path, row(100, 2) + row(1_048_000, 16_384, "")), "t") == set()
    far = "<row><c r='XFD1048576' s='0'/></row></sheetData>"
    assert rates(edited(tmp_path, lambda xml: xml.replace("</sheetData>", far))) == MEN


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#FIELD!", "#BLOCKED!", "#DIV/0!"])
def test_an_error_cell_is_named(tmp_path, error):
    def put(cell):
        new = f"<c r='{cell}' t='e'><f>A1</f><v>{error}</v></c>"
        return edited(tmp_path, lambda xml: re.sub(f'<c r="{cell}".*?</c>', new, xml))

    assert f'line 42, column B: "{error}" is not a number' in refusal(put("B42"))
    assert rates(put("B2")) == {x: q for x, q in MEN.items() if x}
