"""The run files and the note that go with synthetic policies."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from pipelines.synthetic.balance import BONUS_RATE, FRANCS
from pipelines.synthetic.catalogue import ENDOWMENT_COSTS, GENERATIONS
from pipelines.synthetic.mortality import ACCIDENT_FORCE, LAPSE_FORCE
from pipelines.synthetic.sickness import TRANSITIONS


def render(template: str, **values: object) -> str:
    """A template of templates/, with the rates from which the policies were drawn."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(template).render(
        generations=GENERATIONS,
        endowment_costs=ENDOWMENT_COSTS,
        accident=ACCIDENT_FORCE,
        lapse=LAPSE_FORCE,
        transitions=TRANSITIONS,
        bonus_rate=BONUS_RATE,
        francs=FRANCS,
        **values,
    )
