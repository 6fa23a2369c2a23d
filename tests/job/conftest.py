from tests.job.company import company, lifeval, run  # noqa: F401
from tests.job.postgres import database  # noqa: F401
