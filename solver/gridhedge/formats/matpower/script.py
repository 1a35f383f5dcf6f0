"""The values that a MATPOWER file returns, found without running it.

Assignments, arithmetic on arrays and `if` are followed, and printing is passed over. Any other
statement is refused, since it might change the data.
"""

import re

import numpy as np

from gridhedge.formats.matpower import arithmetic
from gridhedge.formats.matpower.arithmetic import Item, numeric, scalar
from gridhedge.formats.matpower.expressions import Evaluator
from gridhedge.formats.matpower.lexer import Lexer, ScriptError, strip_comments
from gridhedge.formats.matpower.matrices import Matrix, Value
from gridhedge.formats.matpower.names import CONSTANTS, IDX_OUTPUTS
from gridhedge.formats.text.capacity import LONGEST_NAME, check_buses
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Places, Report, at_line

_SEPARATORS = ("\n", ";", ",")
_BLOCKS = ("if", "for", "while", "switch", "try", "parfor")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "endfunction")
_DISPLAYS = (
    *("disp", "display", "fprintf", "printf", "warning", "clc", "close", "format"),
    *("narginchk", "nargoutchk"),
)
_ROW = re.compile(r"[^\s;](?:[^;\n.]++|\.\.\.\n|\.)*+")


def read_script(document: Document, report: Report) -> dict[str, Value]:
    """The fields of the case, or the table under the name `chgtab`."""
    script = _Script(document.name, Lexer(strip_comments(document.lines)))
    try:
        script.run()
    except (ScriptError, RecursionError) as error:
        known = isinstance(error, ScriptError)
        line = getattr(error, "line", None) or script.lexer.line
        raise report.fatal(
            at_line(document.name, line),
            f"{error if known else 'this is nested too deeply'}. Correct it, or load the case in "
            "MATPOWER and write it out with savecase: gridhedge reads files but never runs them.",
        ) from None

    def placed(name: str) -> Value:
        item = script.variables[name]
        if not isinstance(item, np.ndarray):
            return item
        return Matrix(item.astype(float), Places(document.name, script.lines[name]))

    names, outputs = script.lines.keys(), script.outputs or ["mpc", "chgtab"]
    prefix = f"{outputs[0]}."
    if fields := [name for name in names if name.startswith(prefix)]:
        return {name.removeprefix(prefix): placed(name) for name in fields}
    if "bus" in names:
        returned = [name for name in names if name in outputs or not script.outputs]
        return {"version": "1"} | {name: placed(name) for name in returned}
    tables = [name for name in outputs if name in names]
    return {"chgtab": placed(tables[0])} if tables else {}


class _Script(Evaluator):
    def __init__(self, file: str, lexer: Lexer) -> None:
        super().__init__(lexer)
        self._file = file
        self.lines: dict[str, list[int]] = {}  # for each row of each assigned variable
        self._fields: dict[str, set[str]] = {}  # the dotted names under each struct
        self._open_ifs = 0

    def run(self) -> None:
        lexer = self.lexer
        while lexer.accept(*_SEPARATORS):
            pass
        if lexer.accept("function"):
            self.outputs = self._names()
            while lexer.token.kind != "eof" and not lexer.accept("\n", ";"):
                lexer.take()
        while lexer.token.kind != "eof":
            # A later function runs only if it is called, and a call is refused.
            if lexer.token.text in ("return", "function"):
                return
            if not lexer.accept(*_SEPARATORS):
                self._statement()
        if self._open_ifs:
            raise lexer.unexpected()

    def _statement(self) -> None:
        lexer = self.lexer
        if lexer.accept("if"):
            self._choose_branch()
            return
        if self._open_ifs and lexer.accept("else", "elseif"):
            self._skip_to(*_ENDS)
            self._open_ifs -= 1
        elif lexer.token.text in _ENDS and (self._open_ifs or self.outputs):
            lexer.take()
            self._open_ifs = max(self._open_ifs - 1, 0)
        elif lexer.accept("define_constants"):
            self.variables |= {name: scalar(number) for name, number in CONSTANTS.items()}
        elif self._changes_nothing():
            self._skip_statement()
        elif lexer.token.text == "[":
            self._name_columns()
        elif lexer.token.kind == "name" and lexer.after_next().text in ("=", "("):
            self._assignment()
        else:
            raise lexer.unexpected()
        if lexer.token.kind != "eof" and lexer.token.text not in _SEPARATORS:
            raise lexer.unexpected()

    def _changes_nothing(self) -> bool:
        """Whether the statement only prints, or clears a workspace that is still empty."""
        word = self.lexer.token.text
        harmless = word in _DISPLAYS or (word in ("clear", "clearvars") and not self.variables)
        return harmless and word not in self.variables and self.lexer.after_next().text != "="

    def _skip_statement(self) -> None:
        lexer, brackets = self.lexer, 0
        while lexer.token.kind != "eof" and (brackets or lexer.token.text not in _SEPARATORS):
            text = lexer.take().text
            brackets += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        if brackets:
            raise lexer.unexpected()

    def _names(self) -> list[str]:
        lexer = self.lexer
        if not lexer.accept("["):
            return [lexer.take().text]
        names = []
        while not lexer.accept("]"):
            if lexer.token.kind != "name" and lexer.token.text != "~":
                raise lexer.unexpected()
            names.append(lexer.take().text)
            lexer.accept(",")
        return names

    def _name_columns(self) -> None:
        lexer, names = self.lexer, self._names()
        lexer.expect("=")
        returned = IDX_OUTPUTS.get(lexer.token.text, "").split()
        if len(returned) < len(names):
            raise lexer.unexpected()
        lexer.take()
        if lexer.accept("("):
            lexer.expect(")")
        for name, constant in zip(names, returned, strict=False):
            self.variables[name] = scalar(CONSTANTS[constant])

    def _assignment(self) -> None:
        lexer, line = self.lexer, self.lexer.line
        name = lexer.take().text
        if len(name) > LONGEST_NAME:
            raise ScriptError(f"this name has more than {LONGEST_NAME} characters")
        if lexer.accept("="):
            if lexer.accept("struct"):
                if lexer.accept("("):
                    lexer.expect(")")
                self._forget_fields(name)
            else:
                if name.rpartition(".")[2] == "bus" and lexer.token.text == "[":
                    end = lexer.text.find("]", lexer.token.end)
                    check_buses(self._file, _ROW.finditer(lexer.text, lexer.token.end, end))
                self._store(name, self.expression(), line)
            return
        if name not in self.lines:
            raise ScriptError(f"{name} is not defined in this file, and is no supported function")
        array = numeric(self.variables[name])
        subscripts = self.subscripts(array)
        lexer.expect("=")
        deletes = lexer.token.text == "[" and lexer.after_next().text == "]"
        value = numeric(self.expression())
        rows, columns = arithmetic.grid(array, subscripts)
        self.count(max(array.shape) if deletes else len(rows) * len(columns))
        if not deletes:
            self.variables[name] = arithmetic.assign(array, subscripts, value)
            if len(subscripts) == 2 and subscripts[1] is None:  # a fault in the row is at this line
                for row in rows.tolist():
                    self.lines[name][row] = line
            return
        if len(set(columns.tolist())) == array.shape[1]:
            self.variables[name] = np.delete(array, rows, axis=0)
            self.lines[name] = np.delete(self.lines[name], rows).tolist()
        elif len(set(rows.tolist())) == len(array):
            self.variables[name] = np.delete(array, columns, axis=1)
        else:
            raise ScriptError("only whole rows or whole columns can be deleted")

    def _store(self, name: str, value: Item, line: int) -> None:
        self._forget_fields(name)
        # Each variable owns its array, so that an assignment to one entry need not copy it.
        self.variables[name] = value.copy() if isinstance(value, np.ndarray) else value
        for dot in re.finditer(r"\.", name):
            self._fields.setdefault(name[: dot.start()], set()).add(name)
        is_literal = self.literal is not None and value is self.literal[0]
        self.lines[name] = (
            [*self.literal[1]] if self.literal and is_literal else [line] * len(value)
        )

    def _forget_fields(self, struct: str) -> None:
        for name in self._fields.pop(struct, ()):
            if name in self.lines:
                del self.variables[name], self.lines[name]

    def _choose_branch(self) -> None:
        word = "elseif"
        while word == "elseif":
            condition = numeric(self.expression())
            if condition.size and condition.all():
                break
            word = self._skip_to("else", "elseif", *_ENDS)
        self._open_ifs += word not in _ENDS

    def _skip_to(self, *words: str) -> str:
        """Pass over statements that do not run, up to one of these words in the same block."""
        lexer, blocks, brackets = self.lexer, 0, 0
        while lexer.token.kind != "eof":
            text = lexer.take().text
            brackets += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if brackets == 0:
                if blocks == 0 and text in words:
                    return text
                blocks += (text in _BLOCKS) - (text in _ENDS)
        raise lexer.unexpected()
