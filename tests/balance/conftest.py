import pytest


@pytest.fixture(autouse=True)
def no_reports(request, monkeypatch):
    """The reports take longer than these small runs, and have tests of their own."""
    if "report" not in request.node.name:
        monkeypatch.setattr("pipelines.reports.write.write_reports", lambda run, sums: None)
