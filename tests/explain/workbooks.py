"""Reading the audit workbook, and having LibreOffice work it out."""

import re
import shutil
import subprocess
from zipfile import ZipFile

import fastexcel
import pytest

# LibreOffice takes longer to lay the sheets out than to work them out.
_LAYOUT = re.compile(
    rb'<definedName name="_xlnm.*?</definedName>|<sheetViews>.*?</sheetViews>'
    rb'|<page(Margins|Setup) [^>]*>| ht="[\d.]+" customHeight="1"'
)


def checked(path, column="formulas"):
    """A column of the sheet Check, by the figure's name."""
    sheet = fastexcel.read_excel(path).load_sheet("Check", header_row=4).to_polars()
    return dict(sheet.select("figure", column).rows())


def differences(path):
    """The count on the sheet Summary."""
    sheet = fastexcel.read_excel(path).load_sheet("Summary", header_row=None, dtypes="string")
    return next(float(row[2]) for row in sheet.to_polars().rows() if row[0] == "differences")


def without_values(source, target):
    """A copy with no cached values or layout, so that a reader has to calculate."""
    with ZipFile(source) as old, ZipFile(target, "w") as new:
        for name in old.namelist():
            content = _LAYOUT.sub(b"", old.read(name))
            new.writestr(name, re.sub(rb"</f><v>[^<]*</v>", b"</f>", content))


def worked_out(folder):
    """The folder of LibreOffice's copies of all the workbooks in this one."""
    if not (soffice := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    options = ["--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
    files = sorted(folder.glob("*.xlsx"))
    subprocess.run([soffice, profile, *options, *files], check=True, capture_output=True)
    return folder / "out"
