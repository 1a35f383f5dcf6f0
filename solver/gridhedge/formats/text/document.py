"""The one place where bytes become text."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from charset_normalizer import from_bytes

from gridhedge.errors import InputError
from gridhedge.formats.text.capacity import LONGEST_LINE, check_bytes, check_lines
from gridhedge.formats.text.report import at_line

# Latin-1 takes any bytes, so that a name in another code page does not cost a file its numbers.
_ENCODINGS = ["utf_8", "cp1252", "utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be", "latin_1"]
_DATA = "0123456789.,;- \t\r\n"  # what every format has plenty of
_SAMPLE = 2**16  # bytes
_DOS_END_OF_FILE = "\x1a"


def encoding_of(data: bytes) -> str:
    """One that decodes every byte, and takes a byte-order mark for a character."""
    fits = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)

    def share_of_data(encoding: str) -> float:
        text = data[:_SAMPLE].decode(encoding, "ignore").rstrip("\0")
        return (sum(map(text.count, _DATA)) - text.count("\0")) / max(len(text), 1)

    # The library ranks by likeness to prose, and its best garbles data: it takes a RAW file in
    # UTF-8 with a bus 'ÅÄÖ' for Windows-1252, and a short Windows-1252 table for UTF-16.
    found = [name for fit in fits for name in fit.could_be_from_charset]
    return max(sorted(found, key=_ENCODINGS.index), key=share_of_data)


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
        text = self.data.decode(encoding_of(self.data)).replace("\r\n", "\n").replace("\r", "\n")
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
