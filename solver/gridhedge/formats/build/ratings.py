"""Which of a file's ratings hold before and after an outage."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.formats.build.draft import Draft, all_nines
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report

_TRANSMISSION_KV = 60.0
_STRONG_MVA = 100.0  # the voltage squared over the impedance
_RATING_NAMES = ["A", "B", "C", *map(str, range(4, 13))]


def clear_placeholders(
    draft: Draft, normal: str | int | None, emergency: str | int | None, report: Report
) -> None:
    """Drop the ratings of 1 MVA or less that writers put for none, unless the user chose them."""
    mva, branches = np.round(draft.ratings * draft.base_mva, 9), draft.branches
    kv = draft.buses.base_kv[np.array([branches.origin, branches.destination])].min(axis=0)
    # Small ratings are real on a feeder, and on the weak branches of an equivalent.
    strong = (kv >= _TRANSMISSION_KV) & (np.abs(branches.series) * draft.base_mva > _STRONG_MVA)
    first = (mva[0] == 1) & strong & (not draft.competition)
    lacks_first = first | (mva[0] == 0)
    found = ((mva == 1) & (lacks_first | (mva[0] > 1))) | (
        (mva > 0) & (mva < 1) & ((mva[0] > 2) | (lacks_first & strong))
    )
    found[0] = first
    chosen = [_rating_row(name, draft) for name in (normal, emergency) if name]
    for row in np.flatnonzero(found.any(axis=1)).tolist():
        name, flag = _RATING_NAMES[row], "--emergency-rating" if row else "--rating"
        what = f"Branches whose rating {name} of 1 MVA or less looks like a placeholder"
        if row in chosen:
            what += f", but holds since {name} was chosen"
        else:
            what += f", and is ignored unless you pass {flag} {name}"
            draft.ratings[row, found[row]] = 0
        if row < 3 or row in chosen:
            closed = np.flatnonzero(found[row] & branches.in_service).tolist()
            report.name(what, [draft.branch_name(branch) for branch in closed])


def choose_ratings(
    draft: Draft, normal: str | int | None, emergency: str | int | None, report: Report
) -> None:
    """Rating A holds in the base case, and C, else B, else A after an outage."""
    ratings, closed = draft.ratings, draft.branches.in_service
    first, last = _rating_row(normal or "A", draft), _rating_row(emergency or "C", draft)
    rating = ratings[first]
    report.count(
        f"Branches with no rating {_RATING_NAMES[first]}, which are unlimited in the base case",
        closed & (rating == 0),
        about=Concern.OMISSION,
    )
    after = ratings[last]
    for row in range(last - 1, first - 1, -1) if emergency is None else (first,):
        lacking = (after == 0) & (ratings[row] > 0)
        report.count(
            f"Branches with no rating {_RATING_NAMES[last]}, which use {_RATING_NAMES[row]} after "
            "an outage",
            closed & lacking,
            about=Concern.DETAIL,
        )
        after = np.where(lacking, ratings[row], after)
    if emergency is None and first > last:
        after = rating
    report.count(
        "Branches whose emergency rating is below their normal one",
        closed & (after > 0) & (after < rating),
        about=Concern.OUTAGES,
    )
    report.count(
        "Branches with an emergency rating such as 9999 beside a real normal one, which are as "
        "good as unlimited after an outage unless you pass --emergency-rating A",
        closed & (rating > 0) & (after > 2 * rating) & all_nines(after * draft.base_mva),
        about=Concern.OMISSION,
    )
    draft.branches = replace(
        draft.branches,
        file_ratings=rating_columns(ratings),
        rating=np.where(rating > 0, rating, np.inf),
        emergency_rating=np.where(after > 0, after, np.inf),
    )


def rating_columns(ratings: Floats) -> Floats:
    """`Branches.file_ratings`, from a row for each rating in which 0 means none."""
    kept = np.where((ratings > 0) & np.isfinite(ratings), ratings, np.nan)
    return np.ascontiguousarray((kept[:3] if np.isnan(kept[3:]).all() else kept).T)


def _rating_row(name: str | int, draft: Draft) -> int:
    rows = {str(row + 1): row for row in range(len(draft.ratings))} | {"A": 0, "B": 1, "C": 2}
    row = rows.get(str(name).upper())
    if row is None or (row > 2 and not draft.ratings[row].any()):
        raise InputError(
            f"{draft.file} has no rating {name}. Choose A, B or C, or the number of a rating set "
            "that a RAW file of version 34 or later fills."
        )
    return row
