"""From the text in the run form's fields to the options of a case and of a run."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import gridhedge
from gridhedge import Case, InputError
from gridhedge.api import amended, check_options, default_security
from gridhedge_app.dashboard.state.runs import AS_IT_IS, Settings

Fields = Mapping[str, str]
# A change to any other field leaves the case as it was read.
CASE_FIELDS = (
    *("source", "example", "stored", "skip", "islands", "load", "min_kv", "areas"),
    *("rating", "emergency_rating", "v_min", "v_max", "emergency_v_min", "emergency_v_max"),
)
_CONTROLS = "shunts", "taps", "shifters", "hvdc"


class LoadedCase(NamedTuple):
    """A case that is ready to run."""

    case: Case
    facts: dict[str, Any]


def reading_options(fields: Fields) -> dict[str, Any]:
    """The arguments of `gridhedge.read`."""
    areas = re.split(r"[\s,;]+", fields.get("areas", "").strip(" ,;"))
    if wrong := [each for each in areas if each and not each.isdecimal()]:
        raise InputError(f"Areas: {wrong[0]!r} is no area. Give their numbers, such as 1, 2, 5.")
    return {
        "skip_unknown": bool(fields.get("skip")),
        "min_kv": _number(fields, "min_kv", "Outages from kV"),
        "areas": [int(each) for each in areas if each] or None,
        "rating": _rating(fields, "rating"),
        "emergency_rating": _rating(fields, "emergency_rating"),
        "voltage_band": _band(fields, "", "Normal voltage"),
        "emergency_voltage_band": _band(fields, "emergency_", "Emergency voltage"),
    }


def load_case(read: Callable[[], Case], fields: Fields) -> LoadedCase:
    """Read the case, and make the form's edits."""
    case = read()
    for rule in ("penalise", "trip"):
        if fields.get("islands") == rule:
            case = amended(case, islands=rule)
    if (load := _number(fields, "load", "Load")) not in (None, 100):
        assert load is not None
        said = f"Every load was scaled to {load:g}%."
        case = amended(case.scale_load(load / 100), warnings=(*case.warnings, said))
    return LoadedCase(case, gridhedge.check(case))


def run_settings(fields: Fields, case: Case, security: str) -> Settings:
    """`security` is a mode of `solve`, or `AS_IT_IS`. The fields of other modes have no effect."""
    limit = _number(fields, "limit", "Time limit") or Settings.time_limit
    if security == AS_IT_IS:
        own = _actions(fields)
        own["controls"] *= own["corrective"] is not None  # in an analysis, they are only actions
        firsts = tuple(filter(None, map(str.strip, fields.get("first_outages", "").split(","))))
        regulate = _ticked(fields, "regulate", ("taps", "shunts"))
        return Settings(
            time_limit=limit,
            security=security,
            regulate=regulate,
            first_outages=firsts or None,
            **own,
        )
    if security == "strict":
        price = _number(fields, "price", "Highest price")
        settings = Settings(
            time_limit=limit, security=security, max_price=price, **_actions(fields)
        )
    elif _needs_strict(fields):
        raise InputError(
            "Controls and corrective actions are for strict security. Choose Strict under "
            "Security, or clear those fields."
        )
    else:
        weight = _number(fields, "weight", "Security weight") or Settings.security_weight
        method = fields.get("method", Settings.method)
        settings = Settings(method, limit, weight, security)
    check_options(case, **settings.arguments)
    return settings


def chosen_security(fields: Fields, case: Case | None) -> str:
    """The user's choice, else that of `gridhedge.solve` for this case and these fields."""
    return fields.get("security") or default_security(
        case,
        controls=_ticked(fields, "control", _CONTROLS),
        corrective=fields.get("corrective", "").strip() or None,
    )


def _needs_strict(fields: Fields) -> bool:
    return bool(_ticked(fields, "control", _CONTROLS) or fields.get("corrective", "").strip())


def _actions(fields: Fields) -> dict[str, Any]:
    minutes = _number(fields, "corrective", "Corrective actions")
    return {
        "controls": _ticked(fields, "control", _CONTROLS),
        "corrective": minutes,
        "short_term_rating": (fields.get("short_term", "").strip() or None) if minutes else None,
    }


def _ticked(fields: Fields, prefix: str, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in names if fields.get(f"{prefix}_{name}"))


def workers(fields: Fields) -> int | None:
    text = fields.get("workers", "").strip()
    return int(text) if text.isdecimal() and len(text) < 10 else None


def _number(fields: Fields, name: str, label: str) -> float | None:
    if not (text := fields.get(name, "").strip()):
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(
            f"{label}: {text!r} is not a number above zero. Write it with a point for decimals, "
            "and without its unit."
        )
    return value


def _band(fields: Fields, prefix: str, label: str) -> tuple[float, float] | None:
    low, high = (_number(fields, f"{prefix}v_{end}", label) for end in ("min", "max"))
    if low is None and high is None:
        return None
    if low is None or high is None:
        raise InputError(f"{label}: give both ends of the band, such as 0.95 and 1.05, or neither.")
    return low, high


def _rating(fields: Fields, name: str) -> str | None:
    return fields.get(name) or None
