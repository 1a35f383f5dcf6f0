"""Which files gridhedge wrote, and so may replace.

Each folder that it writes to has a ledger of checksums, so a file that was edited since counts as
the user's. A file that the ledger does not name, such as one of 0.1.0, is known by its form.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from gridhedge.errors import InputError

LEDGER = ".gridhedge-written"

Recogniser = Callable[[Path], bool]

_HEAD_BYTES = 2**16
_WRITING_SECONDS = 10.0  # by which a study's tables may be younger than its archive
# A zip file begins with the name of its first member, even if the rest is damaged.
_STUDY = re.compile(rb"PK\x03\x04.{26}(case/)?buses/number\.npy", re.DOTALL)
_LAYOUT = re.compile(rb"PK\x03\x04.{26}grid\.npy.*PK\x03\x04.{26}points\.npy", re.DOTALL)
_ARCHIVES = {"study.npz": _STUDY, "checkpoint.npz": _STUDY, "layout.npz": _LAYOUT}
_HEADINGS = {
    "outages.csv": "contingency,status,loading_pct,v_min_pu,v_max_pu,load_lost_mw,"
    "generation_lost_mw,picked_up_mw,outage,note(,actions,loading_before_actions_pct)?"
    "(,first_outage)?",
    "violations.csv": "contingency,kind,element,limit,before,after,unit,excess_pct,bus_names"
    "(,short_term)?",
    "changes.csv": "control,element,bus_name,before,after,change,unit,contingency,limit",
    "binding_limits.csv": "contingency,kind,element,bus_names,limit,unit,price_usd_h,violated"
    "(,short_term)?",
    "unsecured.csv": "contingency,reason,kind,element,limit,best,unit,against,cost_usd_h,"
    "price_usd_mwh,evidence",
    "actions.csv": "contingency,control,element,before,after,unit,bus_name",
    "controls.csv": "control,element,bus_name,unit,min,max,steps,file,acopf,scacopf,moved",
}
_BUS_ROWS = re.compile(
    r"--bus section\ni, v\(p\.u\.\), theta\(deg\), bcs\(MVAR at v = 1 p\.u\.\)\n"
    r"((?:\d+(?:,[-+.\de]+){3}\n)+)"
)


def has_own_form(path: Path) -> bool:
    """Whether a file of a study's folder looks as gridhedge writes one of that name."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if path.name in _ARCHIVES:
        return bool(_ARCHIVES[path.name].match(head))
    text = head.decode("latin-1")
    if path.name in _HEADINGS:
        age = path.stat().st_mtime - path.with_name("study.npz").stat().st_mtime
        return age < _WRITING_SECONDS and bool(re.match(_HEADINGS[path.name] + "\r?\n", text))
    # Other solvers write the same solution files, but not with every number to 17 digits.
    rows = _BUS_ROWS.search(text)
    numbers = re.split("[,\n]", rows[1].strip()) if rows else []
    return any("." in x for x in numbers) and all(f"{float(x):.17g}" == x for x in numbers)


def is_own(path: Path, recognise: Recogniser = has_own_form) -> bool:
    """False also for what is absent, is not a file, or cannot be read."""
    if not path.is_file():
        return False
    try:
        ledger = path.with_name(LEDGER)
        entries = ledger.read_bytes().splitlines() if ledger.exists() else []
        known = [x[:64] for x in entries if x[66:] == os.fsencode(path.name)]
        return _checksum(path) in known if known else recognise(path)
    except (OSError, ValueError):
        return False


def check_replaceable(
    folder: Path, names: Iterable[str], recognise: Recogniser = has_own_form
) -> None:
    """An empty file holds nothing to lose: `tempfile` makes those for others to fill."""
    for path in (folder / name for name in names):
        empty = path.is_file() and not path.stat().st_size
        if os.path.lexists(path) and not empty and not is_own(path, recognise):
            raise InputError(
                f"{path}: gridhedge did not write this, or it was changed since, so it is left as "
                "it is. Move it, or write somewhere else."
            )


def enter(folder: Path, name: str, content: Path) -> None:
    """Note that this content is about to take this name. Lines are as `sha256sum` prints them."""
    if name in _ARCHIVES:  # checkpoints would add a line every few seconds
        return
    # The ledger of a shared folder may be another user's. The file is then known by its form.
    with suppress(PermissionError), (folder / LEDGER).open("ab") as ledger:
        ledger.write(b"%s  %s\n" % (_checksum(content), os.fsencode(name)))


def _checksum(path: Path) -> bytes:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest().encode()
