"""The exact score of ARPA-E's GO Challenge 1: costs, penalties and hard limits."""

from gridhedge.grid.case import Case, OperatingPoint

BASE_WEIGHT = 0.5


def contingency_weight(case: Case) -> float:
    return (1 - BASE_WEIGHT) / max(len(case.outages), 1)


def generation_cost(case: Case, point: OperatingPoint) -> float:
    return float(case.costs.at(point.p)[case.generators.in_service].sum())
