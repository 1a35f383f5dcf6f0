"""MATLAB text as tokens, taken one at a time so that a big matrix can be cut out whole."""

import re
from typing import NamedTuple

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_COMMENT = re.compile(rf"({_STRING})|(\.\.\.).*|[%#].*")
_TOKEN = re.compile(
    rf"""(?P<space>(?:[^\S\n]|\.\.\.\n?)*)
    (?: (?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<string>{_STRING})
      | (?P<symbol>\.[*/^']|[=~<>!]=|&&|\|\||\n|.)
      | (?P<eof>\Z))""",
    re.VERBOSE | re.ASCII,
)


class ScriptError(Exception):
    """The text cannot be understood without running it. The message is the cause."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str
    text: str
    spaced: bool  # a blank stands before it
    end: int


def strip_comments(lines: list[str]) -> str:
    kept, depth = [], 0
    for line in lines:
        if "%" in line or "#" in line or "..." in line:
            mark = line.strip()
            depth += (mark == "%{") - (mark == "%}" and depth > 0)
            line = _COMMENT.sub(lambda found: found[1] or found[2] or "", line)
        kept.append("" if depth else line)
    return "\n".join(kept)


class Lexer:
    def __init__(self, text: str) -> None:
        self.text, self.line, self._start = text, 1, 0
        self.token = self._scan(0)

    def take(self) -> Token:
        token = self.token
        self.jump(token.end)
        return token

    def accept(self, *texts: str) -> bool:
        found = self.token.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def unexpected(self) -> ScriptError:
        if self.token.kind == "eof":
            return ScriptError("the file ends in the middle of a statement, so it is truncated")
        what = "the end of the line" if self.token.text == "\n" else repr(self.token.text[:40])
        return ScriptError(f"{what} is not understood here")

    def after_next(self) -> Token:
        return self._scan(self.token.end)

    def jump(self, position: int) -> None:
        self.token = self._scan(position)
        start = self.token.end - len(self.token.text)
        self.line += self.text.count("\n", self._start, start)
        self._start = start

    def _scan(self, position: int) -> Token:
        found = _TOKEN.match(self.text, position)
        assert found and found.lastgroup  # the last two alternatives match anything
        return Token(found.lastgroup, found[found.lastgroup], bool(found["space"]), found.end())
