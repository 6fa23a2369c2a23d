"""The sample company's report in a real browser."""

import re
import shutil
import subprocess

import pytest

from tests.reports.books import value

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_fits_the_screen_and_fetches_nothing(browser, sample_run, width):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    address = (sample_run.folder / "report.html").as_uri()
    page.goto(address)
    assert (requests, complaints) == ([address], [])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    sizes = page.locator(".plot path").evaluate_all("all => all.map(p => p.getBBox().width)")
    assert len(sizes) > 20  # the run-off, laws of claims, the best estimate and the tables
    assert min(sizes) > 50
    page.locator("nav").get_by_text("Sensitivities").click()
    section = page.locator("section:target")
    assert not section.locator("pre").is_visible()
    section.get_by_text("SQL").click()
    assert "FROM sensitivities" in section.locator("pre").inner_text()


@pytest.fixture(scope="module")
def huge_run(tmp_path_factory):
    """Trillions in every column, a long name, and a rejected row."""
    large = {"sum_assured": 987_654.0, "count": 9_000_000, "beta": 0.1, "mortality_factor": 1.0}
    fates = [{"exit_date": "2025-06-01", "exit_cause": c} for c in ("death", "lapse", "surrender")]
    fates += [{"issue_date": "2025-01-01", "product": "LONG_" * 12}, {"term": 4}, {"basis": "no"}]
    policies = [large | fate for fate in fates]
    settings = 'on_reject = "continue"\nearned_rate = 0.05'
    return value(tmp_path_factory.mktemp("huge"), policies, settings)


@pytest.mark.parametrize("book", ["sample_run", "huge_run"])
def test_no_table_is_wider_than_a4(browser, book, request):
    page = browser.new_page(viewport={"width": 673, "height": 800})  # 210 mm less the margins
    page.emulate_media(media="print")
    page.goto((request.getfixturevalue(book).folder / "report.html").as_uri())
    edges = page.locator("table").evaluate_all(
        "all => all.map(t => t.getBoundingClientRect().right)"
    )
    assert max(edges) <= 673


def printed(browser, run, folder):
    """The text of each A4 sheet."""
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on the PATH")
    page = browser.new_page()
    page.goto((run.folder / "report.html").as_uri())
    page.pdf(path=folder / "report.pdf", prefer_css_page_size=True)
    text = subprocess.check_output(["pdftotext", folder / "report.pdf", "-"], text=True)
    return [re.sub(r"\s+", " ", sheet) for sheet in text.split("\f")[:-1]]


def test_the_first_printed_page_holds_the_whole_summary(browser, sample_run, tmp_path):
    first, second, *_ = printed(browser, sample_run, tmp_path)
    for words in ("Booked reserve", "Gain by source", "controls passed", "vanished", "fades"):
        assert words in first
    assert "Income statement" in second


def test_every_printed_page_of_an_incomplete_run_says_so(browser, huge_run, tmp_path):
    sheets = printed(browser, huge_run, tmp_path)
    assert len(sheets) > 3
    assert all("INCOMPLETE" in sheet for sheet in sheets)
