"""The options of `analyse` that match another program's settings."""

import pytest

import gridhedge
from command_line import here


def test_the_swing_bus_responds_and_no_unit_runs_out_of_mvar(tmp_path):
    options = "--response", "swing", "--ignore-reactive-limits", "--workers", 1
    done = here("analyse", "case14", *options, "--out", tmp_path)
    assert done.returncode == 0 and "Reactive limits are ignored" in done.stderr
    analysis = gridhedge.load(tmp_path).analysis()
    assert "reactive" not in set(analysis.violations.kind)
    picked_up = analysis.generators("G_2_1").picked_up_mw
    assert picked_up.iloc[0] > 40 and picked_up.iloc[1:].tolist() == pytest.approx([0] * 4)
