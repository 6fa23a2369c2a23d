"""The best estimate as the job calls it: once before, once for each partition, once at the end."""

from pipelines.projection.curves import store_curves
from pipelines.projection.partition import project_partition, require_experience
from pipelines.projection.views import finish_projection

__all__ = ["finish_projection", "project_partition", "require_experience", "store_curves"]
