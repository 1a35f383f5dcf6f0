"""What the page shows, as it stands in the URL."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any
from urllib.parse import parse_qs, urlencode

# The engineer's five questions, in order, and then the tools.
QUESTIONS = {
    "verdict": "Verdict",
    "violations": "Violations",
    "dispatch": "What to change",
    "unsecured": "What is left",
    "downloads": "Export",
}
STUDY_VIEWS = QUESTIONS | {"contingencies": "Outages", "what-if": "What if", "compare": "Compare"}
RUNS = "runs"
PENALISED, BEFORE_ACTIONS = "penalised", "before-actions"


@dataclass(frozen=True)
class Route:
    """Every field comes from the browser, so use it as a name to look up and never as a path."""

    study: str = ""
    view: str = ""  # empty for the study's first
    other: str = ""  # the study to compare with
    dispatch: str = ""
    layer: str = ""
    state: str = ""  # PENALISED, BEFORE_ACTIONS, or empty for the plain power flow
    element: str = ""  # this and the next five choose the rows of a table
    outage: str = ""
    show: str = ""
    group: str = ""
    sort: str = ""  # a column, after a minus sign if it descends
    page: str = ""
    contingency: str = ""
    substation: str = ""
    unit: str = ""
    out: tuple[str, ...] = ()  # the elements of a what-if

    @classmethod
    def parse(cls, query: str) -> "Route":
        given = parse_qs(query.removeprefix("?"))
        single = {f.name: given[f.name][0] for f in fields(cls)[:-1] if f.name in given}
        route = cls(**single, out=tuple(dict.fromkeys(given.get("out", ()))))
        return route if route.view in (*STUDY_VIEWS, RUNS) else replace(route, view="")

    @property
    def query(self) -> str:
        return "?" + urlencode({k: v for k, v in asdict(self).items() if v}, doseq=True)

    def to(self, view: str, **where: Any) -> "Route":
        """Another view of the same study."""
        return Route(self.study, view, **where)

    def link(self, **changes: Any) -> str:
        """The query of the same view with these changes. A table goes back to its first page."""
        changes.setdefault("page", "")
        return replace(self, **changes).query
