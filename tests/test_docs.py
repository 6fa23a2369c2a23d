"""The manual keeps up with the run file, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from schemas.basis import Basis
from schemas.run_file import RunFile
from schemas.terms import TERMS

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def test_every_key_and_term_is_described():
    words = set(re.findall(r"\w+", (ROOT / "docs/run-file.md").read_text(encoding="utf-8")))
    terms = {name for name in TERMS if not name.endswith(("_2", "_3", "_4"))}
    assert {*RunFile.model_fields, *Basis.model_fields, *terms} - words == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_heading(page):
    links = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    names = [page.relative_to(ROOT).as_posix() for page in PAGES if page.name != "README.md"]
    assert [name for name in names if f"]({name})" not in readme] == []


@pytest.mark.parametrize("name", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_source_that_a_page_names_is_there(name):
    paths = re.findall(r"`([\w.]+/[\w./]*)`", (ROOT / name).read_text(encoding="utf-8"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []
