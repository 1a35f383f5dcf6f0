"""Every released format still opens, and the written one changes only with its number."""

import json
import re
import shutil
import sys
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import gridhedge
import promises
import random_studies
from gridhedge.store import packing, schema, storage
from promises import stored

RATING = re.compile(r"(?<=% of ).*|MVA at 1 p\.u\.")


def layout(folder):
    """Names, types and the length of each row, with nothing that depends on the result."""
    manifest, arrays = stored(folder)
    manifest["versions"] = {}  # for people to read, so libraries may come and go
    found = set(_outline("", manifest))
    for name, values in arrays.items():
        steps = ["N" if step.isdigit() else step for step in name.split("/")]
        found.add(f"{'/'.join(steps)}: {values.dtype.kind} in {values.ndim} dimensions")
    return {line.replace("scacopf", "acopf") for line in found}


def _outline(path, value):
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _outline(f"{path}.{key}", each)
    elif isinstance(value, list):
        yield f"{path}: list"
        for place, each in enumerate(value):
            yield from _outline(f"{path}[{place if path.endswith(']') else ''}]", each)
    else:
        yield f"{path}: {type(value).__name__}"


@pytest.mark.parametrize("number", range(storage.FIRST_FORMAT, schema.FORMAT_VERSION + 1))
def test_a_study_of_each_format_opens_whole(number):
    folder = promises.FORMATS / str(number)
    assert stored(folder)[0]["format"] == number
    check_shown(promises.contents(gridhedge.load(folder)), folder)


@pytest.mark.parametrize("number", promises.RELEASED_FORMATS)
@pytest.mark.parametrize("seed", range(4))
def test_a_released_study_of_a_random_grid_keeps_its_figures(number, seed, tmp_path):
    folder = random_studies.FOLDER / str(number) / str(seed)
    assert stored(folder)[0]["format"] == number
    gridhedge.load(folder).save(tmp_path)
    for place in (folder, tmp_path):
        check_shown(random_studies.contents(gridhedge.load(place)), folder)


def check_shown(shown, folder):
    for column, values in json.loads((folder / "contents.json").read_text()).items():
        if any(isinstance(each, float) for each in values):
            found, kept = (np.array(x, dtype=float) for x in (shown[column], values))  # null is NaN
            assert found == pytest.approx(kept, rel=1e-6, abs=1e-4, nan_ok=True), column
        elif column == "summary warnings":  # a later release may say more
            assert set(shown[column][0]) >= set(values[0])
        elif column.endswith((" unit", " evidence")):  # a limit on current now says so
            found, kept = ([RATING.sub("MVA", x) for x in each] for each in (shown[column], values))
            assert found == kept, column
        else:
            assert shown[column] == values, column


def test_the_kept_study_has_every_part(kept):
    record = kept._record
    assert record.acopf.states or record.scacopf.states
    assert any(term.cut for term in record.scacopf.terms)
    assert record.case.limits and record.history and record.timeline and record.lower_bound
    assert record.findings.unsecured and record.findings.binding
    assert all(any(len(x.limits) for x in own.outages.values()) for own in record.analyses.values())
    assert kept.prices.notna().all(axis=None)


def test_the_layout_changes_only_with_the_format_version(tmp_path):
    promises.small_study(workers=1).save(tmp_path)
    advice = "Add a format version, as docs/contributing.md describes."
    assert layout(tmp_path) == layout(promises.PRESENT_FORMAT), advice


def test_saving_an_opened_study_loses_nothing(kept, tmp_path):
    kept.save(tmp_path)
    (manifest, arrays), (before, arrays_before) = stored(tmp_path), stored(promises.PRESENT_FORMAT)
    assert manifest | {"versions": {}} == before | {"versions": {}}
    np.testing.assert_equal(arrays, arrays_before)


def test_a_study_says_how_it_was_made_and_names_no_path(tmp_path):
    source = shutil.copytree(files("gridhedge_examples") / "case14", tmp_path / "private" / "grid")
    (source / "case.inl").unlink()  # so that there are warnings
    case = gridhedge.read(source, contingencies=str(source / "case.con"))
    record = gridhedge.acopf(case, nlp_solver="ipopt", folder=tmp_path / "private" / "out")._record
    manifest, arrays = stored(tmp_path / "private" / "out")
    assert manifest["settings"]["nlp_solver"] == "ipopt"
    assert manifest["versions"]["numpy"] == np.__version__
    assert manifest["case"]["warnings"]
    more_load = packing.pack(replace(record, case=case.scale_load(1.01)))[0]["hashes"]
    changed = [part for part in more_load if more_load[part] != manifest["hashes"][part]]
    assert changed == ["buses", "devices"]
    text = json.dumps([manifest, [x.tolist() for x in arrays.values() if x.dtype.kind == "U"]])
    for path in ("private", tmp_path.name, sys.prefix, Path(gridhedge.__file__).parent):
        assert str(path) not in text


def test_a_library_under_another_name_does_not_cost_the_study(kept, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_LIBRARIES", ("numpy", "not-installed"))
    kept.save(tmp_path)
    assert stored(tmp_path)[0]["versions"].keys() == {"python", "numpy"}
