"""Which files make up a case."""

import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from formats.samples import (
    COMPETITION,
    CON,
    CONTAB,
    GIC,
    MATPOWER,
    assert_same_case,
    raw,
    warned,
    write_files,
)
from gridhedge.errors import InputError
from gridhedge.formats.files import example_names
from gridhedge.formats.sources import read_case


def test_a_folder_a_zip_and_a_network_file_give_the_same_case(read, tmp_path):
    folder = write_files(tmp_path / "west", {n.upper(): text for n, text in COMPETITION.items()})
    with zipfile.ZipFile(tmp_path / "east.ZIP", "w", zipfile.ZIP_DEFLATED) as archive:
        for serial, (name, text) in enumerate(COMPETITION.items()):
            archive.writestr(f"inner/{serial}{name}", text)
            archive.writestr(f"__MACOSX/inner/._{name}", b"\0\5")
    sources = {"west": folder, "east": tmp_path / "east.ZIP", "CASE": str(folder / "CASE.RAW")}
    for name, source in sources.items():
        case = read_case(source)
        assert case.name == name
        assert warned(case, "Read network from") == (name != "west")
        assert_same_case(case, read(COMPETITION))


def test_a_network_file_takes_the_files_named_after_it(tmp_path):
    files = {"Grid.raw": raw(), "grid.GIC": GIC, "grid_costs.csv": "bus,price\n1,20", "b.con": CON}
    case = read_case(write_files(tmp_path, files) / "Grid.raw")
    assert warned(case, "costs from grid_costs.csv", "coordinates from grid.GIC")
    assert warned(case, "name them after Grid.raw", "b.con")
    assert len(case.outages) == 5


def test_a_matpower_case_takes_its_table_and_leaves_a_raw_files_companions(tmp_path):
    files = COMPETITION | {"case.m": MATPOWER, "case_x.m": MATPOWER, "contab_x.m": CONTAB}
    write_files(tmp_path, files)
    assert len(read_case(tmp_path / "case_x.m").outages) == 2
    assert len(read_case(tmp_path / "case.m").outages) == 5


def test_two_candidates_are_listed_and_an_option_settles_it(read, refusal, tmp_path):
    assert "more than one file fits: a.raw, b.m" in refusal({"a.raw": raw(), "b.m": MATPOWER})
    files = {"a.raw": raw(), "a.con": CON, "b.CON": CON}
    assert "a.con, b.CON. Pass one as --contingencies" in refusal(files)
    (tmp_path / "list.txt").write_text(CON.partition("CONTINGENCY UNIT")[0])
    assert len(read(files, contingencies=tmp_path / "list.txt").outages) == 1


def test_a_script_beside_a_case_is_not_taken_for_one(read):
    assert warned(read({"a.m": MATPOWER, "run.m": "r = runopf('a');"}), "not used", "run.m")


@pytest.mark.parametrize("source", ["", "grid.raw", "../grid.zip"])
def test_every_file_that_is_passed_over_is_named_with_what_to_do(tmp_path, source):
    files = {"grid.raw": raw(), "grid.CON.txt": CON, "prices.xlsx": b"PK", "grid.dyr": ""}
    folder = write_files(tmp_path / "grid", files | {".DS_Store": b"\0"})
    shutil.make_archive(tmp_path / "grid", "zip", folder)
    case = read_case(folder / source)
    assert warned(case, "(grid.CON.txt)", "Rename it to grid.CON", "--contingencies")
    assert warned(case, "(prices.xlsx)", "as CSV") and warned(case, "not used", "grid.dyr")
    assert not warned(case, "DS_Store")
    assert not warned(read_case(folder / source, contingencies=folder / "grid.CON.txt"), "Rename")


def test_sub_folders_and_a_misnamed_network_are_named(tmp_path, refusal):
    folder = write_files(tmp_path / "grid", {"a.raw": raw()})
    write_files(folder / "lists", {"a.con": CON})
    assert warned(read_case(folder), "Sub-folders not searched", "(lists)")
    assert "a.raw.txt: Rename it to a.raw." in refusal({"a.raw.txt": raw()})


def test_examples_are_read_by_name_unless_a_path_exists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert example_names()
    for name in example_names():
        case = read_case(name)
        assert (case.name, len(case.buses) > 3) == (name, True)
    write_files(tmp_path / name, COMPETITION)
    assert len(read_case(name).buses) == 3


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent", None, "no such file or folder"),
        ("a\0b", None, "no such file or folder"),
        (".", None, "no .raw file and no MATPOWER case"),
        ("a.sav", b"", "Export it as RAW"),
        ("a.con", b"", "not a network file"),
        ("a.zip", b"PK\3\4", "cannot be unpacked"),
        ("a.raw", b"", "a.raw, line 1: the file is empty"),
        ("a.raw", b"0,100,33\n\x89PNG\0\1", "a.raw, line 2: this is binary data"),
    ],
)
def test_unusable_sources(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_case(tmp_path / name)


def test_unusable_options(refusal):
    assert "Choose 'penalise' or 'trip'" in refusal(raw(), islands="ignore")
    assert "absent.gic: cannot be read" in refusal(raw(), coordinates="absent.gic")
    assert "is not a usable path" in refusal(raw(), costs="a\0b")
    assert "costs is a dict. Give the path" in refusal(raw(), costs={1: 20})
    assert "areas is 2. Give a list" in refusal(raw(), areas=2)
    assert "min_kv is '100'" in refusal(raw(), min_kv="100")
    for band in (0.9, (0.9,), ("0.9", "1.1")):
        assert "no voltage band" in refusal(raw(), voltage_band=band)


def test_areas_may_be_an_array(read):
    assert len(read(raw(), areas=np.array([1, 2])).outages) == 5


def test_the_readers_import_nothing_heavy_and_reading_imports_no_other_library():
    code = (
        "import sys, gridhedge.formats.sources; print({'pandas', 'scipy.io'} & set(sys.modules));"
        "gridhedge.read('case14'); print({'pandapower', 'pypsa', 'pypowsybl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n" * 2
