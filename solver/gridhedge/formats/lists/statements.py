"""The words, comments and blocks that CON, SUB and MON files share."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from gridhedge.formats.build.draft import Draft
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, at_line, excerpt
from gridhedge.formats.text.table import identifier, unquote

WHOLE = r"\d{1,15}"
NUMBER = r"[-+]?(?:\d{1,15}(?:\.\d*)?|\.\d+)(?:E[-+]?\d{1,2})?"
MODES = ("BUSNUMBERS", "BUSNAMES")  # a name is told from a number without them

_WORD = re.compile(r"""'.*?'(?![^\s,/])|".*?"(?![^\s,/])|(?:/|\#|!|@!).*|[^\s,]+""")
_NAME_AND_KV = re.compile(r"(.*?)\s*((?<![\d.])\d+(?:\.\d*)?)")
_CURLY_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_OPENS_BLOCK = re.compile(r"DEFAULT DISPATCH.*|.* (?:DISPATCH|EXCEPT)|LOAD THROWOVER")


class UnknownError(Exception):
    """A statement cannot be acted on. The text follows its subject, as in 'names bus 4, but'."""


class Statement(NamedTuple):
    place: str
    words: list[str]  # as they are written
    text: str  # in capitals, with one blank between words and none inside, and buses by number
    line: str = ""

    @property
    def keyword(self) -> str:
        return self.text.partition(" ")[0]

    @property
    def shown(self) -> str:
        return excerpt(" ".join(self.words))

    @property
    def opens_block(self) -> bool:
        """Whether it is one of the CON statements whose lines run to an END of their own."""
        return _OPENS_BLOCK.fullmatch(self.text) is not None


class Parser:
    """Turns words into a statement."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft

    def statement(self, place: str, words: list[str], line: str = "") -> Statement:
        plain = [identifier(word).upper() or "1" for word in words]
        for k in range(1, len(words)):
            if plain[k - 1] in ("BUS", "TO") and words[k][0] in "'\"" and not plain[k].isdigit():
                plain[k] = self._number(unquote(words[k]).upper()) or plain[k]
        return Statement(place, words, " ".join(plain), line)

    def _number(self, name: str) -> str:
        """Of the one bus with this name, which its base kV may follow."""
        found = self._named.get(" ".join(name.split()), [])
        if not found and (parts := _NAME_AND_KV.fullmatch(name[:256])):
            alike = self._named.get(" ".join(parts[1].split()), [])
            found = [bus for bus in alike if abs(bus[1] - float(parts[2])) < 0.05]
        return str(found[0][0]) if len(found) == 1 else ""

    @cached_property
    def _named(self) -> dict[str, list[tuple[int, float]]]:
        buses, found = self._draft.buses, dict[str, list[tuple[int, float]]]()
        columns = buses.name.tolist(), buses.number.tolist(), buses.base_kv.tolist()
        for name, number, kv in zip(*columns, strict=True):
            found.setdefault(" ".join(name.upper().split()), []).append((number, kv))
        return found


def split_words(text: str) -> list[str]:
    """A comment at the end of the line is the last word."""
    return _WORD.findall(text if text.isascii() else text.translate(_CURLY_QUOTES))


def read_statements(document: Document, draft: Draft) -> Iterator[Statement]:
    in_comment, parser = False, Parser(draft)
    for line, text in enumerate(document.short_lines, 1):
        if in_comment:
            in_comment, text = "*/" not in text, text.partition("*/")[2]
        words = split_words(text)
        while words and words[-1].startswith("/*") and "*/" in words[-1][2:]:
            before, after = text[: -len(words[-1])], words[-1][2:].partition("*/")[2]
            words = split_words(text := f"{before} {after}")
        if len(words) == 2 and words[0].upper() == "CONTINGENCY" and re.match(r"#\w", words[1]):
            words[1] = words[1].split()[0]  # a label such as #12 is no comment
        elif words and words[-1].startswith(("/", "#", "!", "@!")):
            comment = words.pop()
            text = text[: len(text) - len(comment)]
            # Some tools begin a one-line comment with /* and never close it.
            in_comment = (
                comment.startswith("/*") and "*/" not in comment and _closes(document, line)
            )
        if words and words[0].upper() != "COM":
            yield parser.statement(at_line(document.name, line), words, text)


def _closes(document: Document, line: int) -> bool:
    later = (document.lines[i] for i in range(line, len(document.lines)))
    mark = next((text for text in later if "/*" in text or "*/" in text), "/*")
    return "/*" not in mark.partition("*/")[0]


def block(
    opening: Statement, statements: Iterator[Statement], report: Report, intruder: str
) -> list[Statement]:
    """The statements up to a block's END. One that begins as `intruder` shows that it has none."""
    found: list[Statement] = []
    for statement in statements:
        if statement.text == "END":
            return found
        if re.match(intruder, statement.text):
            break
        found.append(statement)
    name = "DISPATCH" if opening.text.endswith(" DISPATCH") else " ".join(opening.words)[:60]
    raise report.fatal(opening.place, f"this {name} block has no END. Add one.")


def after_end(end: Statement, statements: Iterator[Statement], report: Report) -> list[Statement]:
    """An END outside any block closes the file. Use up what follows it, and say so."""
    if rest := [each for each in statements if each.text != "END"]:
        report.warn(
            f"{end.place}: this END closes the list, so the text after it is ignored, from "
            f"{rest[0].shown} on. To have it read, remove that END.",
            about=Concern.OMISSION,
        )
    return rest


def refuse_or_skip(statement: Statement, cause: object, skip: bool, report: Report) -> None:
    if skip:
        report.warn(
            f"{statement.place}: skipped {statement.shown}, which {cause}.", about=Concern.OMISSION
        )
    else:
        remedy = "Correct it, or pass --skip-unknown."
        report.fault(statement.place, f"{statement.shown} {cause}. {remedy}")
