"""Changes to a text file that leave every other byte as it is."""

import re
from collections.abc import Iterable

from gridhedge.formats.text.document import Document, encoding_of

SIGNATURE = "Written by gridhedge"  # in each file that is written whole

_MARK = "\ufeff"
_AFTER_A_LINE = re.compile(r"(?<=\n)|(?<=\r)(?!\n)")


class UnpatchableError(Exception):
    """The source's text cannot take the case. The message completes "since ..."."""


def number(value: float) -> str:
    """Enough digits that rounding shows in no flow, even through a bus tie."""
    return f"{value + 0.0:.12g}".replace("inf", "Inf")


def same(old: float, new: float) -> bool:
    """Whether a field may keep its text."""
    return old == new or abs(new - old) <= 1e-11 * max(min(abs(old), abs(new)), 1.0)


class Edits:
    """Lines are counted from 1, and columns are those of the document's `lines`."""

    def __init__(self, document: Document) -> None:
        self._name, self._encoding = document.name, encoding_of(document.data)
        text = document.data.decode(self._encoding)
        self._lines = _AFTER_A_LINE.split(text)
        self._newline = found[0] if (found := re.search(r"\r\n?|\n", text)) else "\n"
        self._spans: dict[int, list[tuple[int, int, str]]] = {}

    def replace(self, line: int, start: int, end: int, text: str) -> None:
        self._spans.setdefault(line, []).append((start, end, text))

    def insert_lines(self, line: int, column: int, lines: Iterable[str]) -> None:
        """Before this place, which then begins a line of its own."""
        text = "".join(each + self._newline for each in lines)
        self.replace(line, column, column, self._newline + text if column else text)

    def document(self) -> Document:
        lines = self._lines.copy()
        for line, spans in self._spans.items():
            old, pieces, done = lines[line - 1], [], 0
            # The readers drop byte-order marks, which shifts their columns.
            at = [k for k, c in enumerate(old + " ") if c != _MARK] if _MARK in old else None
            for start, end, text in sorted(spans, key=lambda span: span[:2]):
                pieces += [old[done : at[start] if at else start], text]
                done = at[end] if at else end
            lines[line - 1] = "".join([*pieces, old[done:]])
        return Document(self._name, "".join(lines).encode(self._encoding, "replace"))
