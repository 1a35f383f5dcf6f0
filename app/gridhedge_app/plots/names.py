"""What a study's dispatches are called."""

from gridhedge import Study
from gridhedge.api import run_details

_BASELINES = {"cheapest": "Cheapest", "unconverged": "Unconverged", "given": "Given"}


def dispatch_names(study: Study) -> dict[str, str]:
    """By the prefix of their columns, the baseline first. `analyse` and `acopf` give only one."""
    run = run_details(study)
    if run.method in ("analyse", "acopf"):
        return {"scacopf": _BASELINES[run.acopf_kind]}
    if run.strict:
        return {"acopf": _BASELINES[run.acopf_kind], "scacopf": "Strict"}
    return {"acopf": "ACOPF", "scacopf": "Given" if run.method == "screen" else "SCACOPF"}


def dispatch_name(study: Study, dispatch: str) -> str:
    names = dispatch_names(study)
    return names.get(dispatch, names["scacopf"])


def in_sentence(name: str) -> str:
    return name if name.isupper() else name.lower()
