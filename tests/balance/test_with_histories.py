"""Treaties and bonuses on covers that were altered, or whose claims are late or unpaid."""

import pytest

from tests.balance.books import row, run, view

EVERY = '[controls]\nrecalculate = "all"\n'
TREATIES = """
[reinsurance]
half = { kind = "quota_share", products = ["ENDOW", "TERM"], share = 0.5, commission = [0.4, 0.2, 0.1] }
top = { kind = "surplus", products = ["ENDOW", "TERM"], retention = 20_000 }
"""  # noqa: E501
YOUNG = {"issue_date": "2024-07-01", "premium_frequency": 4}


@pytest.mark.parametrize("start", ["2025-01-01", "2023-01-01"])
def test_the_treaties_follow_alterations_as_the_recalculation_does(tmp_path, start):
    single = {"policy_id": "single", "issue_date": "2024-07-01", "premium_term": 1}
    policies = [
        {"policy_id": "raised", **YOUNG},
        {"policy_id": "raised", **YOUNG, "sum_assured": 150_000, "altered_on": "2025-03-10"},
        single,
        single | {"sum_assured": 150_000, "altered_on": "2025-07-01"},
        {"policy_id": "stopped", "paid_up_date": "2025-05-01", "bonus_sum": 5_000},
        {"policy_id": "died", "product": "TERM", "exit_date": "2025-09-09", "exit_cause": "death"},
    ]
    published = run(tmp_path, policies, f"period_start = {start}\n{EVERY}{TREATIES}")
    control = next(x for x in published.manifest.controls if x.name == "recalculation_of_treaties")
    assert control.passed
    assert control.detail.startswith("4 of the covers")
    ceded = view(published, "reinsurance_results")
    assert ceded.height == 8
    if start == "2025-01-01":  # the alteration's single premium falls due in the second year
        own = ceded.filter(policy_id="single", treaty="half").row(0, named=True)
        assert own["commission"] == pytest.approx(0.2 * own["ceded_premiums"])
        assert own["ceded_premiums"] > 0


def test_an_unpaid_claim_holds_its_bonus(tmp_path):
    died = {"exit_date": "2025-09-09", "exit_cause": "death", "paid_date": ""}
    published = run(tmp_path, [died | {"bonus_sum": 5_000}, died, {"bonus_sum": 5_000}], EVERY)
    assert view(published)["claims_outstanding"].to_list() == pytest.approx([105_000, 100_000, 0])


def test_a_late_claim_holds_its_bonus_where_the_basis_has_several_causes(tmp_path):
    held = {"basis": "causes", "bonus_sum": 5_000, "premium_term": 5}
    run(tmp_path, [held], year=2024)
    died = held | {"exit_date": "2024-11-09", "exit_cause": "death"}
    published = run(tmp_path, [died], 'previous_run = "auto"\n')
    assert row(published)["late_claims"] == pytest.approx(105_000)
