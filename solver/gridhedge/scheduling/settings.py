"""The choices that shape a run."""

from dataclasses import dataclass
from typing import Literal, get_args

from gridhedge.arguments import check_choice, positive
from gridhedge.errors import InputError
from gridhedge.grid.case import Case
from gridhedge.nlp import NlpSolver
from gridhedge.scoring.score import contingency_weight

Method = Literal["default", "paper", "extensive"]
SecurityMode = Literal["penalised", "strict"]


@dataclass(frozen=True)
class Settings:
    method: str = (
        "default"  # or "acopf" for the base case alone; "screen" or "analyse" for a given one
    )
    time_limit: float = 600.0
    synchronous: bool = False
    security_weight: float = 1.0
    nlp_solver: NlpSolver = "auto"
    security: str = "penalised"
    max_price: float | None = None  # $/MWh of relief, in strict security

    def weight(self, case: Case) -> float:
        """Of each contingency's penalty, in what the search minimises."""
        return self.security_weight * contingency_weight(case)

    def deadline(self, case: Case) -> float:
        closing = 1.5 + 3e-4 * len(case.buses)  # to close the cluster and store the study
        return max(self.time_limit - closing, 0.8 * self.time_limit)


def checked_settings(
    method: str,
    time_limit: float,
    synchronous: bool,
    security_weight: float,
    nlp_solver: NlpSolver = "auto",
    security: str = "penalised",
    max_price: float | None = None,
) -> Settings:
    check_choice("method", method, get_args(Method))
    check_choice("NLP solver", nlp_solver, get_args(NlpSolver))
    limit, weight = positive("time limit", time_limit), positive("security weight", security_weight)
    check_choice("security", security, get_args(SecurityMode))
    if security == "strict" and (method != "default" or weight != 1):
        raise InputError(
            "Strict security has a method of its own, and no penalty to weigh. Leave out the "
            "method and the security weight."
        )
    if max_price is not None and security != "strict":
        raise InputError("A maximum price is for strict security. Choose that, or leave it out.")
    price = None if max_price is None else positive("maximum price", max_price)
    return Settings(method, limit, bool(synchronous), weight, nlp_solver, security, price)
