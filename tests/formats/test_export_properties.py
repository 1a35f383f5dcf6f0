"""Seeded: an export of a random grid, read back, gives the same analysis."""

import numpy as np
import pandas as pd
import pytest

import gridhedge
from formats.exports import Exporter, analyse, assert_same_violations
from gridhedge.case.case import as_public
from grids import random_grid


def dispatched_grid(seed, suffix):
    """At random set-points, and without what docs/export.md says that the format loses."""
    rng, grid = np.random.default_rng(seed), as_public(random_grid(seed, "trip"))
    buses = grid.table("buses")
    units = grid.table("generators").reset_index().drop(columns="unit")
    branches = grid.table("branches").reset_index().drop(columns="circuit")
    buses["switched_mvar"] = rng.uniform(buses.switched_min_mvar, buses.switched_max_mvar) / 3
    units["p_mw"] = units.p_max_mw * buses.load_mw.sum() / units.p_max_mw.sum()
    units["v_setpoint_pu"] = rng.uniform(1.0, 1.02, len(buses))[units.bus - 1]
    units["droop"] = rng.uniform(1, 3, len(units))
    branches[["rating_mva", "emergency_rating_mva"]] *= 0.6  # so that some are overloaded
    if suffix == ".m":
        buses = buses.drop(columns=["emergency_v_min_pu", "emergency_v_max_pu"])
        branches = branches.drop(columns=["limits_current", "from_g_pu", "from_b_pu"])
    return gridhedge.Case.from_tables(buses, units, branches, droop_by_area=False)


def assert_same_analysis(found, expected):
    labels = expected.outages.contingency
    assert list(found.outages.contingency) == list(labels)
    solved = labels[expected.outages.status != "diverged"]
    assert len(solved) > len(labels) / 2
    for label in ["base", *solved]:
        for table, columns in (("buses", ["v_pu"]), ("branches", ["from_mw", "to_mvar"])):
            new, old = (getattr(x, table)(label)[columns].sort_index() for x in (found, expected))
            pd.testing.assert_frame_equal(
                new, old, rtol=0, atol=1e-6 if table == "buses" else 1e-3, obj=label
            )
    assert_same_violations(found, expected)


@pytest.mark.parametrize("suffix", [".raw", ".m"])
@pytest.mark.parametrize("seed", range(4))
def test_an_export_gives_the_same_analysis(tmp_path, seed, suffix):
    """First written whole, and then, after an edit, into the text of that file."""
    files, case = Exporter(tmp_path), dispatched_grid(seed, suffix)
    labels, options = case.table("contingencies").index, {}
    if suffix == ".raw":  # it holds no droop
        options["droop"] = tmp_path / "droop.csv"
        case.table("generators").droop.to_csv(options["droop"])
    for whole in (True, False):
        expected = analyse(case)
        path, said = files.export(expected, suffix)
        assert ("tables" in said) == whole
        again = gridhedge.read(path, **options).select_contingencies(labels)
        assert_same_analysis(analyse(again), expected)
        case = again.scale_load(1.05)
