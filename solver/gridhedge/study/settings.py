"""The choices that shape a run."""

from dataclasses import dataclass
from math import isfinite
from typing import Literal, get_args

from gridhedge.errors import InputError

Method = Literal["default", "paper"]


@dataclass(frozen=True)
class Settings:
    method: str = "default"  # a study of the base case alone has "acopf"
    time_limit: float = 600.0
    synchronous: bool = False
    security_weight: float = 1.0


def checked_settings(
    method: str, time_limit: float, synchronous: bool, security_weight: float
) -> Settings:
    if method not in get_args(Method):
        raise InputError(f"There is no method {method!r}. Choose {' or '.join(get_args(Method))}.")
    for name, value in (("time limit", time_limit), ("security weight", security_weight)):
        if not (isfinite(value) and value > 0):
            raise InputError(f"The {name} is {value}. Give a finite number above zero.")
    return Settings(method, float(time_limit), synchronous, float(security_weight))


def check_cluster(workers: int | None, scheduler: str | None, client: bool = False) -> None:
    if (workers is not None) + (scheduler is not None) + client > 1:
        raise InputError("Give only one of a number of workers, a scheduler and a client.")
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers is {workers}. Give 1 or more.")
