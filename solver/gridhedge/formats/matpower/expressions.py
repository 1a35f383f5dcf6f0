"""Expressions of the MATLAB subset, evaluated as they are parsed."""

import re
from collections import Counter

import numpy as np

from gridhedge.formats.matpower import arithmetic
from gridhedge.formats.matpower.arithmetic import Array, Item, Subscript, numeric, scalar
from gridhedge.formats.matpower.lexer import Lexer, ScriptError

MOST_COMPUTED = 10**8

# Binary operators, from the loosest binding to the tightest.
_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("==", "~=", "!=", "<", "<=", ">", ">="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_LEVEL_OF = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_NAME = re.compile(r"'((?:[^'\n]|'')*+)'")
_MARKED = re.compile(r"[-+]?\d+(?:,\d+(?:[eE][-+]?\d+)?|(?:,\d{3})+(?:\.\d*)?)")
_NAMES_ALONE = re.compile(rf"(?:[\s;,]*+{_NAME.pattern})*+[\s;,]*+\}}")


class Evaluator:
    def __init__(self, lexer: Lexer) -> None:
        self.lexer = lexer
        self.variables: dict[str, Item] = {}  # a struct's fields stand under dotted names
        self.outputs: list[str] = []  # what the file's function returns
        self.literal: tuple[Array, list[int]] | None = None  # the last one, with each row's line
        self._in_brackets = False  # there, a blank parts two entries
        self._ends: list[int] = []  # what `end` means in each open subscript
        self._entries = 0  # of every value so far

    def expression(self, loosest: int = 0) -> Item:
        lexer, value = self.lexer, self._counted(self._unary())
        while (level := _LEVEL_OF.get(lexer.token.text, -1)) >= loosest and not self._new_entry():
            symbol = lexer.take().text
            right = self.expression(level + 1)
            if symbol == ":":
                last = [self.expression(level + 1)] if lexer.accept(":") else []
                value = self._counted(arithmetic.span([value, right, *last]))
            else:
                value = self._counted(arithmetic.operate(symbol, value, right))
        return value

    def _counted(self, value: Item) -> Item:
        """Count a new array against the limit on numbers, so that a script cannot fill memory."""
        self.count(max(value.size, *value.shape) if isinstance(value, np.ndarray) else len(value))
        return value

    def count(self, entries: int) -> None:
        self._entries += entries
        if self._entries > MOST_COMPUTED:
            raise ScriptError(f"by here, the file computes more than {MOST_COMPUTED:,} numbers")

    def subscripts(self, array: Array | None) -> list[Subscript]:
        """What stands in parentheses after an array, or after a function's name."""
        lexer, outer = self.lexer, self._in_brackets
        self._in_brackets = False
        lexer.expect("(")
        found: list[Subscript] = []
        while not lexer.accept(")"):
            if found:
                lexer.expect(",")
            if lexer.accept(":"):
                found.append(None)
                continue
            if array is not None:
                is_row = not found and len(array) == 1 and not self._second_subscript_follows()
                self._ends.append(array.shape[1 if found or is_row else 0])
            found.append(numeric(self.expression()))
            if array is not None:
                self._ends.pop()
        self._in_brackets = outer
        return found

    def _second_subscript_follows(self) -> bool:
        depth, start = 0, self.lexer.token.end - len(self.lexer.token.text)
        for character in self.lexer.text[start : start + 1000]:
            depth += (character in "([") - (character in ")]")
            if depth < 0 or (depth == 0 and character == ","):
                return depth == 0
        return False

    def _new_entry(self) -> bool:
        """Whether the next sign begins an entry: in brackets, `a -b` is two and `a - b` one."""
        token = self.lexer.token
        signed = self._in_brackets and token.spaced and token.text in ("+", "-")
        return signed and not self.lexer.after_next().spaced

    def _unary(self, in_exponent: bool = False) -> Item:
        lexer = self.lexer
        if lexer.accept("-"):
            return -numeric(self._unary(in_exponent)).astype(float)
        if lexer.accept("+"):
            return numeric(self._unary(in_exponent)).astype(float)
        if lexer.accept("~", "!"):
            return numeric(self._unary(in_exponent)) == 0
        value = self._primary()
        while not in_exponent and lexer.token.text in ("^", ".^", "'", ".'"):
            symbol = lexer.take().text
            if "^" in symbol:
                exponent = self._unary(in_exponent=True)
                value = self._counted(arithmetic.operate(symbol, value, exponent))
            elif not isinstance(value, list):
                value = numeric(value).T
        return value

    def _primary(self) -> Item:
        lexer, (kind, text, *_) = self.lexer, self.lexer.token
        if kind == "number":
            return scalar(float(lexer.take().text.lower().replace("d", "e")))
        if kind == "string":
            return lexer.take().text[1:-1].replace(text[0] * 2, text[0])
        if kind == "name":
            return self._named()
        if text == "[":
            return self._matrix()
        if text == "{":
            return self._cell()
        lexer.expect("(")
        outer, self._in_brackets = self._in_brackets, False
        value = self.expression()
        self._in_brackets = outer
        lexer.expect(")")
        return value

    def _named(self) -> Item:
        lexer, line = self.lexer, self.lexer.line
        name = lexer.take().text
        called = lexer.token.text == "(" and not (self._in_brackets and lexer.token.spaced)
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name in ("nargin", "nargout") and name not in self.variables:
            if called:
                lexer.expect("(")
                lexer.expect(")")
            # As when loadcase calls the file.
            return scalar(max(len(self.outputs), 1) if name == "nargout" else 0)
        if name in self.variables:
            value = self.variables[name]
            return (
                arithmetic.select(numeric(value), self.subscripts(numeric(value)))
                if called
                else value
            )
        if name in arithmetic.NUMBERS and not called:
            return scalar(arithmetic.NUMBERS[name])
        if called and name in arithmetic.FUNCTIONS:
            return arithmetic.call(name, self.subscripts(None))
        raise ScriptError(f"{name} is not defined in this file, and is no supported function", line)

    def _rows(self, closer: str) -> list[tuple[int, list[Item]]]:
        lexer, opened = self.lexer, self.lexer.line
        lexer.take()
        outer, self._in_brackets = self._in_brackets, True
        rows: list[tuple[int, list[Item]]] = []
        fresh = True
        while not lexer.accept(closer):
            if lexer.token.kind == "eof" or lexer.after_next().text == "=":
                raise ScriptError(
                    f"this bracket has no {closer}: the file may be truncated", opened
                )
            if lexer.accept(";", "\n"):
                fresh = True
                continue
            if fresh:
                rows.append((lexer.line, []))
            elif not lexer.accept(",") and not lexer.token.spaced:
                raise lexer.unexpected()
            if lexer.token.text not in (";", "\n", closer):
                rows[-1][1].append(self.expression())
            fresh = False
        self._in_brackets = outer
        return rows

    def _cell(self) -> Item:
        lexer = self.lexer
        if names := _NAMES_ALONE.match(lexer.text, lexer.token.end):
            lexer.jump(names.end())
            return [name.replace("''", "'") for name in _NAME.findall(names[0])]
        return [entry for _, row in self._rows("}") for entry in row]

    def _matrix(self) -> Item:
        if (plain := self._plain_matrix()) is not None:
            return plain
        blocks: list[tuple[int, Item]] = []
        for line, row in self._rows("]"):
            if all(isinstance(entry, str) for entry in row):
                blocks.append((line, "".join(map(str, row))))
                continue
            parts = [numeric(entry) for entry in row if numeric(entry).size]
            if len({len(part) for part in parts}) > 1:
                raise ScriptError("the pieces of this row differ in height", line)
            if parts:
                blocks.append((line, np.hstack(parts)))
        if blocks and all(isinstance(block, str) for _, block in blocks):
            return blocks[0][1] if len(blocks) == 1 else [block for _, block in blocks]
        arrays = [numeric(block) for _, block in blocks]
        _refuse_ragged([line for line, _ in blocks], [array.shape[1] for array in arrays])
        matrix = np.vstack(arrays) if arrays else np.empty((0, 0))
        self.literal = matrix, [line for line, block in blocks for _ in range(len(block))]
        return matrix

    def _plain_matrix(self) -> Array | None:
        """The fast way through a matrix of nothing but numbers and named constants."""
        lexer = self.lexer
        end = lexer.text.find("]", lexer.token.end)
        body = lexer.text[lexer.token.end : end]
        if end < 0 or any(mark in body for mark in ("[", "...", "(", "'", "=", ",,")):
            return None
        if "," in body:
            _refuse_commas(body, lexer.line)
        lines, widths, words = [], [], []
        for line, text in enumerate(body.replace(",", " ").split("\n"), lexer.line):
            for row in text.split(";"):
                if entries := row.split():
                    lines.append(line)
                    widths.append(len(entries))
                    words += entries
        try:
            value_of = {word: self._plain_value(word) for word in set(words)}
        except ValueError:
            return None
        _refuse_ragged(lines, widths)
        values = np.fromiter(map(value_of.__getitem__, words), float, len(words))
        matrix = values.reshape(len(lines), widths[0] if widths else 0)
        self.literal = matrix, lines
        lexer.jump(end + 1)
        return matrix

    def _plain_value(self, word: str) -> float:
        known = self.variables.get(word)
        if isinstance(known, np.ndarray) and known.size == 1 and known.dtype != bool:
            return float(known.item())
        if "_" in word:  # Python would read 1_0 as ten
            raise ValueError(word)
        return float(word)


def _refuse_commas(body: str, first_line: int) -> None:
    """In a row parted by blanks, a comma amid digits was hardly meant to part two entries."""
    for line, text in enumerate(body.split("\n"), first_line):
        words = text.replace(";", " ").split()
        marked = [word for word in words if "," in word]
        if len(words) > 3 and marked and all(map(_MARKED.fullmatch, marked)):
            raise ScriptError(
                f"{marked[0]} seems to hold a decimal comma or a thousands mark, which would shift "
                "the rest of its row",
                line,
            )


def _refuse_ragged(lines: list[int], widths: list[int]) -> None:
    if len(set(widths)) > 1:
        usual = Counter(widths).most_common(1)[0][0]
        odd = [row for row, width in enumerate(widths) if width != usual]
        others = f", as do {len(odd) - 1} more rows" if len(odd) > 1 else ""
        raise ScriptError(
            f"this row has {widths[odd[0]]} entries and differs from the usual {usual}{others}",
            lines[odd[0]],
        )
