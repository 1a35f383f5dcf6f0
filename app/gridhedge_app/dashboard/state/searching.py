"""Finding rows by what a user types."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

_ENDS = re.compile(r"(?<![\w-])(\d+)(?:\s*[-\N{EN DASH}]\s*|\s+to\s+)(\d+)(?![\w-])")


class SearchIndex:
    """The name of each row, with other words for it. Each distinct name is searched once."""

    def __init__(self, names: Iterable[str], *others: Iterable[str]) -> None:
        self._codes, self._names = pd.factorize(pd.Series(list(names), dtype=object))
        first = np.unique(self._codes, return_index=True)[1]
        words = [np.array(list(each), dtype=object)[first] for each in others]
        joined = [" ".join(row).lower() for row in zip(self._names, *words, strict=True)]
        self._texts = pd.Series(joined, dtype=object)

    def matching(self, query: str) -> np.ndarray:
        """The rows of exactly that name if there are any, else those with every word of it.

        A number matches whole, so that "bus 1" is not bus 12. Two buses, as "87-143" or
        "87 to 143", match a branch between them in either order.
        """
        found = np.asarray(self._names == query.strip())
        if not found.any():
            found = np.ones(len(self._names), dtype=bool)
            for pattern in _patterns(query.lower()):
                found[found] = self._texts[found].str.contains(pattern).to_numpy(dtype=bool)
        return found[self._codes]


def _patterns(query: str) -> list[str]:
    ends = [rf"(?<!\d)(?:{a}-{b}|{b}-{a})(?!\d)" for a, b in _ENDS.findall(query)]
    words = _ENDS.sub(" ", query).split()
    # A bare number is a bus or part of a name, and not a circuit's id in brackets.
    return ends + [
        rf"(?<![\d(]){word}(?!\d)" if word.isdecimal() else re.escape(word) for word in words
    ]
