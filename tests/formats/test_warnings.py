"""Which warnings a task shows, and in what order."""

import pickle

from formats.samples import CON, LINES, changed, raw, warned, write_files
from gridhedge.formats.sources import read_case
from gridhedge.formats.text.notices import warnings_for

UNRATED = raw(branch=changed(LINES, "100.0,110.0,120.0", "0,0,0"))


def shown(case, task):
    return "\n".join(warnings_for(case.warnings, task))


def test_each_task_shows_what_bears_on_it_and_counts_the_rest(read):
    case = read(UNRATED)
    topics = "No costs", "No droop", "made continuous", "no rating A"
    for task, expected in {
        "analysis": [False, True, False, True],
        "acopf": [True, False, True, True],
        "strict": [True, True, False, True],
        "penalised": [True, True, True, True],
    }.items():
        assert [topic in shown(case, task) for topic in topics] == expected, task
    *kept, rest = warnings_for(case.warnings, "analysis")
    assert f": {len(case.warnings) - len(kept)}. `gridhedge check`" in rest


def test_what_may_hide_a_violation_comes_first(read):
    case = read({"case.raw": UNRATED, "case.con": CON + "OPEN BUS 1\n"})
    assert "no rating A" in case.warnings[0] and "this END closes" in case.warnings[1]


def test_a_copy_keeps_what_its_warnings_bear_on_and_plain_text_is_always_shown(read):
    case = read(UNRATED)
    assert shown(pickle.loads(pickle.dumps(case)), "analysis") == shown(case, "analysis")
    assert warnings_for(["From a study."], "analysis") == ["From a study."]


def test_a_file_that_the_run_uses_is_not_called_unused(tmp_path):
    files = {"grid.raw": raw(), "mine.con": CON, "grid dispatch.txt": "--bus section\n"}
    folder = write_files(tmp_path, files | {"study.npz": "PK"})
    for source in (folder, folder / "grid.raw"):
        assert not warned(read_case(source, contingencies=folder / "mine.con"), "not used")
    assert warned(read_case(folder / "grid.raw"), "not used: 1 (mine.con)")
