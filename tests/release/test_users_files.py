"""No output replaces a file that gridhedge did not write. `outputs` holds what 0.1.0 wrote."""

import os
import shutil
import time
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import gridhedge
from command_line import here
from gridhedge.api import stale_files
from gridhedge.store.authorship import LEDGER
from promises import FORMATS

RELEASED = Path(__file__).with_name("outputs")
LIST = "contingency,from_bus,to_bus,circuit\nA,1,2,1\n"
TABLES = "outages.csv", "violations.csv", "changes.csv", "binding_limits.csv", "unsecured.csv"
OTHER_SOLVERS = (
    "--bus section\ni, v(p.u.), theta(deg), bcs(MVAR at v = 1 p.u.)\n1,1.06,0,0\n2,1.045,-4.98,0\n"
)


@pytest.fixture(scope="module")
def study():
    """A strict study of case14."""
    return gridhedge.load(FORMATS / "3")


def contents(folder):
    return {x.name: x.read_bytes() for x in folder.iterdir() if not x.name.startswith(".")}


def assert_refused(write, path):
    before = contents(path.parent)
    with pytest.raises(gridhedge.InputError, match=f"{path.name}: gridhedge did not write this"):
        write()
    assert contents(path.parent) == before


@pytest.mark.parametrize("earlier_run", [False, True])
@pytest.mark.parametrize("name", [*TABLES, "study.npz"])
def test_saving_spares_a_users_file(study, tmp_path, name, earlier_run):
    if earlier_run:
        study.save(tmp_path)
    (tmp_path / name).write_text(LIST)
    assert_refused(lambda: study.save(tmp_path), tmp_path / name)


@pytest.mark.parametrize("name", ["outages.csv", "solution1.txt", "a.raw", "a.m", "a.xlsx"])
def test_its_own_output_is_replaced_until_it_is_edited(study, tmp_path, name):
    write = {
        ".csv": lambda: study.save(tmp_path),
        ".txt": lambda: study.write_solution_files(tmp_path, contingencies=False),
    }.get(Path(name).suffix, lambda: study.export(tmp_path / name))
    write()
    write()
    with (tmp_path / name).open("ab") as file:
        file.write(b"1\n")
    assert_refused(write, tmp_path / name)


@pytest.mark.parametrize("name", ["solution1.txt", "solution2.txt"])
def test_another_solvers_solution_is_spared(study, tmp_path, name):
    (tmp_path / name).write_text(OTHER_SOLVERS)
    assert_refused(lambda: study.write_solution_files(tmp_path), tmp_path / name)
    assert stale_files(tmp_path, (), 0) == []


def test_a_variant_of_the_case_is_spared_even_on_request_to_replace_the_source(study, tmp_path):
    source = study.case.source.data.tobytes()
    (path := tmp_path / "winter.raw").write_bytes(source.replace(b"21.7", b"31.7"))
    assert path.read_bytes() != source
    assert_refused(lambda: study.export(path), path)
    assert_refused(lambda: study.export(path, replace_source=True), path)


def test_a_users_workbook_is_refused_before_the_analysis(tmp_path):
    openpyxl.Workbook().save(path := tmp_path / "book.xlsx")
    unanalysed = gridhedge.load(FORMATS / "2")
    assert_refused(lambda: unanalysed.export(path), path)
    assert not unanalysed._analyses


def test_a_users_archives_are_spared(study, tmp_path):
    for name in ("layout.npz", "checkpoint.npz"):
        np.savez(tmp_path / name, weights=np.ones(3))
    before = contents(tmp_path)
    gridhedge.load(FORMATS / "3").save(tmp_path)
    assert before.items() < contents(tmp_path).items()
    assert_refused(
        lambda: gridhedge.solve(study.case, folder=tmp_path, workers=1), tmp_path / "checkpoint.npz"
    )


def test_an_empty_file_is_filled_and_a_broken_link_is_left(study, tmp_path):
    (tmp_path / "empty.m").touch()
    study.export(tmp_path / "empty.m")
    assert gridhedge.check(gridhedge.read(tmp_path / "empty.m"))["buses"] == 14
    (tmp_path / "link.m").symlink_to("unmounted/grid.m")
    with pytest.raises(gridhedge.InputError, match="did not write"):
        study.export(tmp_path / "link.m")


@pytest.fixture
def released(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "out", copy_function=shutil.copyfile)
    shutil.copyfile(FORMATS / "3" / "study.npz", folder / "study.npz")
    return folder


def test_the_output_of_the_first_release_is_replaced(study, released):
    before = contents(released)
    assert {x.name for x in stale_files(released, (), 0)} > {"actions.csv", "solution2.txt"}
    study.save(released)
    study.write_solution_files(released)
    for name in ("patched.raw", "whole.m", "tables.xlsx"):
        study.export(released / name)
    entered = {line.split()[1] for line in (released / LEDGER).read_text().splitlines()}
    assert entered == before.keys() - {"actions.csv", "study.npz"}


def test_a_table_of_the_first_release_is_spared_if_it_was_edited_later(study, released):
    os.utime(released / "changes.csv", (time.time() + 600,) * 2)
    assert_refused(lambda: study.save(released), released / "changes.csv")
    assert not (released / LEDGER).exists()


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("analyse", "outages.csv"),
        ("analyse --corrective 10", "actions.csv"),
        ("solve --security strict", "changes.csv"),
        ("solve --security penalised --solution-files", "solution2.txt"),
        ("acopf", "study.npz"),
        ("acopf --solution-files", "solution1.txt"),
    ],
)
def test_a_command_refuses_before_it_works(tmp_path, monkeypatch, command, name):
    monkeypatch.setattr("gridhedge.cluster.connection._local_cluster", None)
    (tmp_path / name).write_text(LIST)
    done = here(*command.split(), "case14", "--out", tmp_path)
    assert (done.returncode, f"{name}: gridhedge did not write" in done.stderr) == (2, True)
    assert contents(tmp_path) == {name: LIST.encode()}
