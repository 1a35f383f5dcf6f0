"""What a user chose for a run, and the defaults for the rest."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gridhedge.api.runs.operation import (
    DEFAULT_SHORT_TERM,
    Names,
    Options,
    check_strict,
    checked_options,
)
from gridhedge.grid.case import Case
from gridhedge.grid.changes import moves_setpoints
from gridhedge.nlp import NlpSolver
from gridhedge.scheduling.settings import Settings, checked_settings
from gridhedge.store.record import Record


@dataclass(frozen=True)
class Choices:
    """The arguments of `solve` that a study stores. None stands for one that was not given."""

    security: str | None = None
    method: str | None = None
    security_weight: float | None = None
    max_price: float | None = None
    controls: Names = None
    corrective: float | None = None
    short_term_rating: str | float | None = None
    synchronous: bool | None = None
    nlp_solver: NlpSolver | None = None

    def security_for(self, case: Case | None, stored: str | None = None) -> str:
        """The one rule for every way of starting a run. `stored` is that of a run to resume."""
        if self.security is not None:
            return self.security
        if self.controls or self.corrective is not None or self.max_price is not None:
            return "strict"
        if self.method is not None or self.security_weight is not None:
            return "penalised"
        competition = case and case.penalised and not any(map(moves_setpoints, case.outages))
        return stored or ("penalised" if competition else "strict")

    def resuming(self, record: Record) -> "Choices":
        """With the stored settings for those that were not given."""
        settings, case = record.settings, record.case
        if settings.method in ("acopf", "analyse", "screen"):  # no search stored these
            return self
        security = self.security_for(case, settings.security)
        stored = Choices(security, synchronous=settings.synchronous, nlp_solver=settings.nlp_solver)
        if security == settings.security:
            stored = replace(
                stored,
                method=None if settings.method == "extensive" else settings.method,
                security_weight=settings.security_weight,
                max_price=settings.max_price,
                controls=case.operation.controls if case.operation else None,
                corrective=case.operation.minutes if case.operation else None,
                short_term_rating=_short_term_rating(case),
            )
        return replace(stored, **{name: x for name, x in asdict(self).items() if x is not None})

    def checked(self, case: Case | None, time_limit: float) -> tuple[Settings, Options]:
        options = checked_options(self.controls, self.corrective, self.short_term_rating)
        settings = checked_settings(
            Settings.method if self.method is None else self.method,
            time_limit,
            bool(self.synchronous),
            Settings.security_weight if self.security_weight is None else self.security_weight,
            Settings.nlp_solver if self.nlp_solver is None else self.nlp_solver,
            self.security_for(case),
            None if self.max_price == np.inf else self.max_price,
        )
        check_strict(options, settings.security)
        return settings, options


def default_security(case: Case | None, **choices: Any) -> str:
    """The `security` that `solve` takes with these arguments, unless it resumes a run."""
    return Choices(**choices).security_for(case)


def _short_term_rating(case: Case) -> str | None:
    """The argument that gave a stored case its short-term ratings."""
    if not (case.operation and case.corrective):
        return None
    ratings, factor = case.operation.short_term_rating, case.operation.interface_factor
    emergency = case.branches.emergency_rating
    if factor == 1:
        for number, column in enumerate(case.branches.file_ratings.T, 1):
            if (column > 0).any() and np.array_equal(np.fmax(column, emergency), ratings):
                return str(number)
    return None if factor == DEFAULT_SHORT_TERM else f"{100 * factor:.12g}%"
