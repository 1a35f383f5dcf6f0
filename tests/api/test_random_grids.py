"""What must hold of every strict study, on seeded random grids."""

from dataclasses import replace

import pandas as pd
import pytest

import gridhedge
from controlled_cases import equipped_grid

SECURED = "secure", "load_lost"
MODES = {
    "preventive": {},
    "corrective": {"corrective": 10},
    "controls": {"controls": "shunts,taps,shifters,hvdc"},
}


@pytest.fixture(scope="module", params=range(3))
def studies(request, solve):
    """Every third outage, since each one that cannot be secured takes a search of its own."""
    case = equipped_grid(seed := request.param, remote=seed % 2)
    case = replace(case, outages=case.outages[seed % 3 :: 3])
    return {mode: solve(case, security="strict", **options) for mode, options in MODES.items()}


@pytest.mark.parametrize("mode", MODES)
def test_the_claims_are_those_of_a_fresh_analysis(studies, mode, client, tmp_path):
    studies[mode].save(tmp_path)
    study = gridhedge.load(tmp_path)
    options = MODES["corrective"] if mode == "corrective" else {}
    fresh = gridhedge.analyse(study.case, tmp_path, client=client, **options)
    for table in ("outages", "violations"):
        own, theirs = (getattr(each, table) for each in (study.analysis(), fresh))
        pd.testing.assert_frame_equal(own, theirs, atol=1e-3)
    status = fresh.outages.set_index("contingency").status.drop("base")
    assert set(study.unsecured.contingency) == set(status.index[~status.isin(SECURED)])


@pytest.mark.parametrize("mode", ["corrective", "controls"])
def test_more_freedom_secures_more_outages_or_costs_no_more(studies, mode):
    freer, plain = studies[mode], studies["preventive"]
    assert len(freer.unsecured) <= len(plain.unsecured)
    if len(freer.unsecured) == len(plain.unsecured):
        assert freer.summary["cost"] <= plain.summary["cost"] * (1 + 1e-6)
    assert freer.summary["acopf"]["cost"] <= freer.summary["cost"] * (1 + 1e-6)
