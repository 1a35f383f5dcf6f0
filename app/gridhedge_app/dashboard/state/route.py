"""What the page shows, as it stands in the URL."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any
from urllib.parse import parse_qs, urlencode

STUDY_VIEWS = {
    "dispatch": "Dispatch",
    "analysis": "Power flows",
    "contingencies": "Contingencies",
    "what-if": "What if",
    "downloads": "Run and downloads",
}
RUNS = "runs"


@dataclass(frozen=True)
class Route:
    """Every field comes from the browser, so use it as a name to look up and never as a path."""

    study: str = ""
    view: str = ""  # empty for the study's first
    contingency: str = ""
    substation: str = ""
    unit: str = ""
    out: tuple[str, ...] = ()  # the elements of a what-if

    @classmethod
    def parse(cls, query: str) -> "Route":
        given = parse_qs(query.removeprefix("?"))
        single = {f.name: given[f.name][0] for f in fields(cls)[:-1] if f.name in given}
        route = cls(**single, out=tuple(dict.fromkeys(given.get("out", ()))))
        if route.view in (*STUDY_VIEWS, RUNS):
            return route
        view = "contingencies" if route.contingency else "what-if" if route.out else ""
        return replace(route, view=view)

    @property
    def query(self) -> str:
        return "?" + urlencode({k: v for k, v in asdict(self).items() if v}, doseq=True)

    def to(self, view: str, **where: Any) -> "Route":
        """Another view of the same study."""
        return Route(self.study, view, **where)
