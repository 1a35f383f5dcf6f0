"""HTML from templates, which escape every value."""

import math
from collections.abc import Iterable
from importlib import resources
from typing import Any

import jinja2

from gridhedge.api import money, outcome
from gridhedge_app.dashboard.state.exports import FORMATS
from gridhedge_app.dashboard.state.runs import AS_IT_IS, Settings
from gridhedge_app.plots.names import in_sentence

STATUS_WORDS = {"load_lost": "load lost", "diverged": "no solution"}


def static(name: str) -> str:
    return resources.files(__package__).joinpath("static", name).read_text("utf-8")


def figure(value: float | None, style: str = ",.0f") -> str:
    """A number for reading: a dash where there is none, and no sign on zero."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    text = format(value, style)
    return text.replace("-", "\N{MINUS SIGN}") if text.strip("+-0.%") else text.lstrip("+-")


def amount(value: float | None, unit: str = "", sign: str = "") -> str:
    """MW, MVA or p.u., with the digits that its size needs: 1,204.5, 2.34 or 0.230."""
    size = abs(value) if value and math.isfinite(value) and round(value, 5) else 100.0
    decimals = 1 if size >= 10 else 2 if size >= 1 else min(2 - math.floor(math.log10(size)), 5)
    return figure(value, f"{sign},.{4 if unit == 'p.u.' else decimals}f")


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def operation_words(controls: Iterable[str], minutes: float | None, pairs: object) -> list[str]:
    """What a run has besides single outages and preventive set-points."""
    return [
        *controls,
        *([f"actions in {minutes:g} min"] if minutes else ()),
        *["N-1-1"] * bool(pairs),
    ]


def _mode(settings: Settings) -> str:
    mode = "as it is" if settings.security == AS_IT_IS else settings.security
    controls = *settings.controls, *(f"regulating {each}" for each in settings.regulate)
    return ", ".join(
        [mode, *operation_words(controls, settings.corrective, settings.first_outages)]
    )


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["figure"] = figure
_templates.filters["outcome"] = outcome
_templates.filters["mode"] = _mode
_templates.filters["amount"] = amount
_templates.filters["counted"] = counted
_templates.filters["in_sentence"] = in_sentence
_templates.filters["status"] = lambda status: STATUS_WORDS.get(status, status)
_templates.globals["export_formats"] = FORMATS
_templates.globals["money"] = money
STYLE = static("parts.css") + static("controls.css")


def render(template: str, **values: Any) -> str:
    return _templates.get_template(f"{template}.html").render(values)


def load_templates() -> None:
    """Compile them all now, so that the first page need not."""
    for name in _templates.list_templates():
        _templates.get_template(name)
