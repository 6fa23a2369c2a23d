"""The SQL that names and counts policies, which depends on how a run keys its rows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Covers:
    """How a run's rows are keyed. Where it has `riders`, a policy is counted by its main cover."""

    keyed: bool = False
    riders: bool = False

    def source(self, with_policies: bool = False) -> str:
        join = f" JOIN policies p USING (policy_id{', cover' * self.keyed})"
        return "policy_results r" + join * (with_policies or self.riders)

    @property
    def name(self) -> str:
        return "concat_ws(' / ', policy_id, nullif(cover, ''))" if self.keyed else "policy_id"

    def policies(self, test: str = "r.status = 'in_force'") -> str:
        return f"coalesce(sum(r.count) FILTER ({test}{' AND p.main_cover' * self.riders}), 0)"
