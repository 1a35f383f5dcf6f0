"""The one place where bytes become text."""

import codecs
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from gridhedge.errors import InputError
from gridhedge.formats.text.capacity import LONGEST_LINE, check_bytes, check_lines
from gridhedge.formats.text.report import at_line

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like UTF-16's mark, so it goes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
_DOS_END_OF_FILE = "\x1a"


def sniff_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes of a file give away, if they do."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:400]
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > len(half) / 2:
            return encoding
    return None


def unreadable(path: Path, error: OSError) -> InputError:
    cause = error.strerror or error
    return InputError(f"{path}: cannot be read ({cause}). Check the path and its permissions.")


def unusable(path: str | Path, error: ValueError) -> InputError:
    return InputError(f"{str(path)!r} is not a usable path ({error}). Correct it.")


@dataclass(frozen=True)
class Document:
    """A file's name and content, whether it came from a folder or from a zip."""

    name: str
    data: bytes

    @classmethod
    def open(cls, path: str | Path) -> "Document":
        path = Path(path)
        try:
            check_bytes(path, path.stat().st_size)
            return cls(path.name, path.read_bytes())
        except OSError as error:
            raise unreadable(path, error) from None
        except ValueError as error:
            raise unusable(path, error) from None

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @cached_property
    def text(self) -> str:
        """The content, with newlines for every kind of line end."""
        text = self._decode().replace("\r\n", "\n").replace("\r", "\n")
        text = text.replace("\xa0", " ").replace("\ufeff", "").rstrip(_DOS_END_OF_FILE + "\0")
        if "\0" in text:
            place = at_line(self.name, text.count("\n", 0, text.index("\0")) + 1)
            raise InputError(f"{place}: this is binary data. Export the file again, as text.")
        return text

    @cached_property
    def lines(self) -> list[str]:
        check_lines(self.name, self.text)
        return self.text.removesuffix("\n").split("\n")

    @cached_property
    def short_lines(self) -> list[str]:
        """The lines, for a format that has one record or statement on each."""
        if max(map(len, self.lines)) <= LONGEST_LINE:
            return self.lines
        lines = [text.rstrip() for text in self.lines]  # blanks may pad a line to any length
        if line := next((k for k, text in enumerate(lines, 1) if len(text) > LONGEST_LINE), 0):
            raise InputError(
                f"{at_line(self.name, line)}: this line has more than {LONGEST_LINE:,} characters. "
                "Restore the line ends, or shorten it."
            )
        return lines

    def _decode(self) -> str:
        encoding = sniff_encoding(self.data)
        try:
            return self.data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding is None:
                # Byte by byte, since an edit in another program leaves a file with both.
                return self.data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
            line = self.data[: error.start].decode(encoding, errors="replace").count("\n") + 1
            raise InputError(
                f"{at_line(self.name, line)}: the file begins as {error.encoding} but breaks off "
                "or changes encoding here. Save it again as UTF-8."
            ) from None
