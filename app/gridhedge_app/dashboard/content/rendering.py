"""HTML from templates, which escape every value."""

import math
from importlib import resources
from typing import Any

import jinja2

from gridhedge.api import money, outcome
from gridhedge_app.plots.palette import DISPATCH_NAMES


def static(name: str) -> str:
    return resources.files(__package__).joinpath("static", name).read_text("utf-8")


def figure(value: float | None, style: str = ",.0f") -> str:
    """A number for reading: a dash where there is none, and no sign on zero."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    text = format(value, style)
    return text.replace("-", "\N{MINUS SIGN}") if text.strip("+-0.%") else text.lstrip("+-")


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["figure"] = figure
_templates.filters["outcome"] = outcome
_templates.globals["dispatches"] = DISPATCH_NAMES
_templates.globals["money"] = money
STYLE = static("parts.css")


def render(template: str, **values: Any) -> str:
    return _templates.get_template(f"{template}.html").render(values)
