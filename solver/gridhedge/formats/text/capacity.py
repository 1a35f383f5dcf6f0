"""The most that the readers take. Each limit is checked before the memory is spent."""

from collections.abc import Iterable, Mapping
from itertools import islice

from gridhedge.errors import InputError

MOST_BYTES = 500 * 10**6  # of a case's files, unpacked: 82,000 buses take 23 MB for MATPOWER
MOST_LINES = 10**7  # of one file
LONGEST_LINE = 4_000  # characters of a PSS/E line: matching its quotes takes quadratic time
MOST_BUSES = 500_000
MOST_CONTINGENCIES = 10**6
LONGEST_NAME = 256  # characters: in an array, every name takes the room of the longest


def check_files(place: object, sizes: Mapping[str, int]) -> None:
    largest = max(sizes, key=sizes.__getitem__, default="")
    named = f" The largest file is {largest}." * (len(sizes) > 1)
    check_bytes(place, sum(sizes.values()), named)


def check_bytes(place: object, size: int, more: str = "") -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{place}: this holds {size / 1e6:,.0f} MB, and gridhedge reads at most "
            f"{MOST_BYTES / 1e6:,.0f} MB, unpacked.{more} Keep only the files and data of one case "
            "in it."
        )


def check_lines(file: str, text: str) -> None:
    if text.count("\n") > MOST_LINES:
        raise _too_many(file, MOST_LINES, "lines", "Keep only the data of one case in it")


def check_buses(file: str, buses: Iterable[object]) -> None:
    if _exceeds(buses, MOST_BUSES):
        raise _too_many(file, MOST_BUSES, "buses", "Reduce the network to an equivalent")


def check_contingencies(file: str, contingencies: Iterable[object]) -> None:
    if _exceeds(contingencies, MOST_CONTINGENCIES):
        remedy = "Give a shorter list, or generate one with --min-kv or --area"
        raise _too_many(file, MOST_CONTINGENCIES, "contingencies", remedy)


def _exceeds(items: Iterable[object], most: int) -> bool:
    return any(True for _ in islice(items, most, most + 1))


def _too_many(file: str, most: int, what: str, remedy: str) -> InputError:
    return InputError(f"{file}: this has more than {most:,} {what}, which is the limit. {remedy}.")
