"""The competition's solution1.txt and solution2.txt."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.errors import InputError
from gridhedge.formats.text.document import encoding_of, unreadable
from gridhedge.formats.text.report import Places, Report, at_line, excerpt, listing
from gridhedge.formats.text.table import Table, identifier, to_number, unquote
from gridhedge.grid.case import Case, OperatingPoint, Outage

_TEMPLATES: WeakKeyDictionary[Case, str] = WeakKeyDictionary()
_HEAD = 16  # bytes of the first title, which tell the encoding: solution2.txt can have gigabytes


def write_solution1(path: str | Path, case: Case, point: OperatingPoint) -> None:
    write_blocks(path, [_format_point(case, point)])


def format_contingency(case: Case, outage: Outage, point: OperatingPoint) -> str:
    """One block of solution2.txt."""
    return (
        f"--contingency\nlabel\n{outage.label}\n{_format_point(case, point)}"
        f"--delta section\ndelta(MW)\n{point.delta * case.base_mva:.17g}\n"
    )


def write_blocks(path: str | Path, blocks: Iterable[str]) -> None:
    with Path(path).open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(blocks)


def _format_point(case: Case, point: OperatingPoint) -> str:
    if case not in _TEMPLATES:
        _TEMPLATES[case] = _template(case)
    base = case.base_mva
    buses = np.column_stack([point.v, np.degrees(point.theta), point.b * base])
    units = np.column_stack([point.p, point.q]) * base
    return _TEMPLATES[case] % tuple(np.concatenate([buses.ravel(), units.ravel()]).tolist())


def _template(case: Case) -> str:
    """The format string of a state. It has 17 digits: a low impedance magnifies any rounding."""
    number, units = case.buses.number, case.generators
    ids = (name.replace("%", "%%") for name in units.id.tolist())
    return "".join(
        [
            "--bus section\ni, v(p.u.), theta(deg), bcs(MVAR at v = 1 p.u.)\n",
            *(f"{bus},%.17g,%.17g,%.17g\n" for bus in number.tolist()),
            "--generator section\ni, id, p(MW), q(MVAR)\n",
            *(
                f"{bus},'{name}',%.17g,%.17g\n"
                for bus, name in zip(number[units.bus].tolist(), ids, strict=True)
            ),
        ]
    )


def read_solution1(path: str | Path, case: Case) -> OperatingPoint:
    reader = _Reader(Path(path), case)
    point = reader.point()
    if reader.next_section():
        raise reader.error("more follows the generators. Give the base case's file, solution1.")
    return OperatingPoint(*point)


def read_solution2(path: str | Path, case: Case) -> Iterator[tuple[Outage, OperatingPoint]]:
    """Yield each contingency's state as it is read. A missing one is an error at the end."""
    reader = _Reader(Path(path), case)
    outages = {outage.label.strip(): outage for outage in case.outages}
    # Other writers quote and pad labels. That is forgiven where it leaves one label to choose.
    alike: dict[str, list[str]] = {}
    for label in outages:
        alike.setdefault(identifier(label), []).append(label)
    seen: dict[str, int] = {}
    while not reader.finished:
        stated = reader.single("contingency")
        near = alike.get(identifier(stated), [])
        label = stated if stated in outages else near[0] if len(near) == 1 else unquote(stated)
        if label not in outages:
            raise reader.error(
                f"{case.name} has no contingency {excerpt(label)}. Use the list that was solved."
            )
        if seen.setdefault(label, reader.line) != reader.line:
            raise reader.error(f"contingency {label} is also at line {seen[label]}. Remove one.")
        point = reader.point()
        delta = to_number(reader.single("delta").rstrip(", \t"))
        if np.isnan(delta):
            raise reader.error("delta is not a finite number. Correct it.")
        yield outages[label], OperatingPoint(*point, delta=delta / case.base_mva)
    if missing := [label for label in outages if label not in seen]:
        raise reader.error(
            f"the file ends with no state for {listing(missing)}. It is truncated, or was solved "
            "for another list: write it again."
        )


class _Section:
    """The lines from one that begins with two dashes up to the next."""

    def __init__(self, line: int, title: str) -> None:
        self.line, self.title = line, title
        self.rows: list[str] = []

    def is_of(self, kind: str) -> bool:
        return self.title.strip("- \t").startswith(kind[:3])

    @property
    def awaits_label(self) -> bool:
        """A label may itself begin with dashes, and is known by its place under the header."""
        return self.is_of("contingency") and sum(not row.isspace() for row in self.rows) == 1


def _sections(path: Path) -> Iterator[_Section]:
    try:
        with path.open("rb") as binary:
            encoding = encoding_of(binary.read(_HEAD))
        with path.open(encoding=encoding, errors="replace") as file:
            section = _Section(0, "")
            for line, text in enumerate(chain([file.readline().lstrip("\ufeff")], file), 1):
                if "--" in text and text.lstrip().startswith("--") and not section.awaits_label:
                    if section.title or any(map(str.strip, section.rows)):
                        yield section
                    section = _Section(line, text.lower())
                else:
                    section.rows.append(text)
            if section.title or any(map(str.strip, section.rows)):
                yield section
    except OSError as error:
        raise unreadable(path, error) from None


class _Reader:
    def __init__(self, path: Path, case: Case) -> None:
        self._file, self._case, self.line = path.name, case, 1
        self._sections = _sections(path)
        self._ahead = next(self._sections, None)
        number, units = case.buses.number, case.generators
        self._buses = {(bus, ""): i for i, bus in enumerate(number.tolist())}
        keys = zip(number[units.bus].tolist(), units.id.tolist(), strict=True)
        self._units = {key: i for i, key in enumerate(keys)}

    @property
    def finished(self) -> bool:
        return self._ahead is None

    def error(self, message: str) -> InputError:
        self._sections = iter(())  # closes the file
        return InputError(f"{at_line(self._file, self.line)}: {message}")

    def next_section(self) -> _Section | None:
        section, self._ahead = self._ahead, next(self._sections, None)
        if section is not None:
            self.line = max(section.line, 1)
        return section

    def single(self, kind: str) -> str:
        lines, rows = self._rows(kind)
        if len(rows) != 1:
            raise self.error(f"the {kind} section needs a header and one value. Correct it.")
        self.line = lines[0]
        return rows[0].strip()

    def point(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        base = self._case.base_mva
        v, theta, b = self._columns("bus", ["i", "v", "theta", "bcs"], self._buses)
        p, q = self._columns("generator", ["i", "id", "p", "q"], self._units)
        return v, np.radians(theta), b / base, p / base, q / base

    def _rows(self, kind: str) -> tuple[list[int], list[str]]:
        section = self.next_section()
        if section is None or not section.is_of(kind):
            raise self.error(
                f"expected the '--{kind}' section. The file is truncated, or is not the right "
                "solution file: write it again."
            )
        filled = (i for i, row in enumerate(section.rows) if not row.isspace())
        kept = list(islice(filled, 1, None))  # the first is the header
        return [section.line + 1 + i for i in kept], [section.rows[i] for i in kept]

    def _columns(
        self, kind: str, names: list[str], known: dict[tuple[int, str], int]
    ) -> list[Floats]:
        lines, rows = self._rows(kind)
        report = Report()
        fields = [row.rstrip().split(",") for row in rows]
        table = Table(kind, names, fields, Places(self._file, lines), report)
        ids = table.identifiers("id").tolist() if "id" in names else [""] * len(table)
        keys = list(zip(table.integers("i").tolist(), ids, strict=True))
        values = [table.numbers(name) for name in names if name not in ("i", "id")]
        if max(map(len, fields), default=0) > len(names):
            extra = np.array([any(map(str.strip, row[len(names) :])) for row in fields])
            report.refuse(table.places, extra, lambda _: "this row has too many fields. Fix it.")
        order = self._order(table, keys, known)
        try:
            report.stop_on_faults()
        except InputError:
            self._sections = iter(())
            raise
        return [column[order] for column in values]

    def _order(
        self, table: Table, keys: list[tuple[int, str]], known: dict[tuple[int, str], int]
    ) -> Ints:
        """The row of each element of the case."""
        if keys == list(known):
            return np.arange(len(keys))

        def name(key: tuple[int, str]) -> str:
            return f"unit '{key[1]}' at bus {key[0]}" if key[1] else f"bus {key[0]}"

        found = np.array([known.get(key, -1) for key in keys], dtype=np.int64)
        table.refuse_repeats(keys, "bus and id" if "id" in table.names else "number")
        table.report.refuse(
            table.places,
            found < 0,
            lambda row: (
                f"{self._case.name} has no {name(keys[row])}. Use the case that was solved."
            ),
        )
        if missing := sorted(known.keys() - set(keys)):
            table.report.fault(
                at_line(self._file, self.line),
                f"this section lacks {listing(map(name, missing))}. List every {table.kind} of "
                "the case, in service or not.",
            )
        return np.argsort(found)
