"""Write docs/reference.md from the signatures and docstrings of the public names."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, get_args, get_origin

import gridhedge
from gridhedge_app import dashboard, plots

PAGE = Path(__file__).resolve().parents[1] / "reference.md"
MODULES = gridhedge, plots, dashboard
WIDTH = 96  # a longer signature gets a line for each argument
HEADING = """\
# API reference

`make reference` writes this page from the docstrings. The [Python guide](api.md) has examples.
"""

_SECTION = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
_COLUMNS = {"Parameters": "Argument", "Attributes": "Attribute", "Raises": "Raises"}


def page() -> str:
    index = ["| Module | Names |", "|---|---|"]
    for module in MODULES:
        links = ", ".join(f"[`{name}`](#{name.lower()})" for name in _names(module))
        index.append(f"| `{module.__name__}` | {links} |")
    entries = [
        part for module in MODULES for name in _names(module) for part in _entry(module, name)
    ]
    return "\n\n".join([HEADING.strip(), "\n".join(index), *entries]) + "\n"


def _names(module: ModuleType) -> list[str]:
    """Functions, then classes, then errors."""

    def rank(name: str) -> tuple[bool, bool]:
        thing = getattr(module, name)
        return isinstance(thing, type), isinstance(thing, type) and issubclass(thing, Exception)

    return sorted(module.__all__, key=rank)


def _entry(module: ModuleType, name: str) -> Iterator[str]:
    thing = getattr(module, name)
    yield f"## `{name}`"
    if thing.__name__ != name and getattr(module, thing.__name__, None) is thing:
        yield f"Another name for [`{thing.__name__}`](#{thing.__name__.lower()})."
    elif not isinstance(thing, type):
        yield signature(f"{module.__name__}.{name}", thing)
        yield from prose(name, thing)
    else:
        yield from prose(name, thing)
        for member, kind in vars(thing).items():
            is_property = isinstance(kind, property | cached_property)
            if member.startswith("_") or not (is_property or inspect.isroutine(kind)):
                continue
            yield f"### `{name}.{member}`"
            if not is_property:
                owner = name if isinstance(kind, classmethod) else name.lower()
                yield signature(f"{owner}.{member}", getattr(thing, member))
            yield from prose(f"{name}.{member}", getattr(thing, member))


def signature(name: str, function: Any) -> str:
    """With defaults and choices. Annotations would show private modules."""
    shown: list[tuple[str, str]] = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and ("*", "") not in shown:
            shown.append(("*", ""))
        default = "" if each.default is each.empty else f"={each.default!r}"
        if each.name != "self":
            shown.append((each.name + default, ", ".join(map(repr, _choices(each.annotation)))))
    text = f"{name}({', '.join(argument for argument, _ in shown)})"
    if len(text) > WIDTH or any(choices for _, choices in shown):
        lines = (f"    {argument},{f'  # {x}' if x else ''}\n" for argument, x in shown)
        text = f"{name}(\n{''.join(lines)})"
    return "```py\n" + text.replace("'", '"') + "\n```"


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def prose(name: str, thing: Any) -> Iterator[str]:
    """A docstring in NumPy's style, with its lists as tables."""
    if not thing.__doc__:
        raise ValueError(f"{name} is public, and needs a docstring.")
    text = inspect.cleandoc(thing.__doc__).replace("``", "`").replace("$", r"\$")
    opening, *sections = _SECTION.split(text)
    yield opening.strip()
    for title, body in list(pairwise(sections))[::2]:
        if title not in _COLUMNS:
            yield f"**{title}.** {body.strip()}"
            continue
        rows = [f"| {_COLUMNS[title]} | Meaning |", "|---|---|"]
        for item in re.split(r"\n(?=\S)", body.strip()):
            names, meaning = re.split(r" : |\n", item, maxsplit=1)
            quoted = ", ".join(f"`{each}`" for each in names.split(", "))
            rows.append(f"| {quoted} | {' '.join(meaning.split())} |")
        yield "\n".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
