"""Input past the stated limits is refused before it takes the memory."""

import io
import json
import shutil
import struct
import tracemalloc
import zipfile
import zlib
from importlib.resources import files

import pytest

from formats.samples import COMPETITION, CONTAB, MATPOWER, raw
from gridhedge.errors import InputError
from gridhedge.formats.matpower import expressions
from gridhedge.formats.sources import read_case
from gridhedge.formats.text import capacity

MB = 10**6


def refused(source, message):
    """The most memory, in MB, that the refusal took."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_case(source)
        return tracemalloc.get_traced_memory()[1] / MB
    finally:
        tracemalloc.stop()


def zipped(content, method=zipfile.ZIP_DEFLATED, stated=None):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr("a.raw", content)
        archive.filelist[0].file_size = stated or len(content)
    return buffer.getvalue()


def mat(stated, actual, copies=1):
    packed = zlib.compress(struct.pack("<IIIIII", 14, stated, 6, 8, 99, 0) + bytes(actual - 16))
    return bytes(124) + b"\x00\x01IM" + (struct.pack("<II", 15, len(packed)) + packed) * copies


def test_files_that_are_too_large_alone_or_together_are_not_read(tmp_path):
    for name, size in {"a.raw": 300, "a.con": 201, "b.m": 501}.items():
        with (tmp_path / name).open("wb") as sparse:
            sparse.truncate(size * MB)
    for source, size in {"a.raw": "501", "b.m": "501", "": "1,002"}.items():
        assert refused(tmp_path / source, f"{source}: this holds {size} MB.*at most 500 MB") < 1
    with pytest.raises(InputError, match=r"b\.m: this holds 501 MB"):
        read_case("case14", contingencies=tmp_path / "b.m")
    refused(tmp_path, "The largest file is b.m")


@pytest.mark.parametrize("name", ["measurements.csv", "results.mat"])
def test_a_large_file_that_may_be_anything_gives_way_and_is_named(tmp_path, monkeypatch, name):
    monkeypatch.setattr(capacity, "MOST_BYTES", 2 * MB)
    shutil.copytree(files("gridhedge_examples") / "case14", folder := tmp_path / "case")
    (folder / name).write_bytes(bytes(3 * MB))
    for source in (folder, shutil.make_archive(tmp_path / "case", "zip", folder)):
        case = read_case(source)
        assert len(case.outages) == len(read_case("case14").outages)
        assert any("not read" in each and f"{name}, 3 MB" in each for each in case.warnings)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.con", "CONTINGENCY {}\nOPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1\nEND\nEND\n"),
        ("a.csv", "contingency,from_bus,to_bus,circuit\n{},1,2,1\n"),
    ],
)
def test_a_label_is_held_to_the_limit_on_names(tmp_path, name, text):
    (path := tmp_path / name).write_text(text.format("L" * 256))
    assert read_case("case14", contingencies=path).outages[0].label == "L" * 256
    path.write_text(text.format("L" * 257))
    with pytest.raises(InputError, match=rf"{name}, line \d: .* more than 256 characters"):
        read_case("case14", contingencies=path)


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.zip", lambda: zipped(b"0", stated=501 * MB), r"a\.zip: this holds 501 MB"),
        ("a.zip", lambda: zipped(bytes(20 * MB), stated=100), "cannot be unpacked"),
        ("a.zip", lambda: zipped(bytes(20 * MB), zipfile.ZIP_BZIP2, 100), "than Deflate"),
        ("a.mat", lambda: mat(501 * MB, 100), r"a\.mat: this holds 501 MB"),
        ("a.mat", lambda: mat(100, 20 * MB), "damaged"),
    ],
)
def test_packed_data_expand_no_further_than_they_say(tmp_path, name, make, message):
    (tmp_path / name).write_bytes(make())
    assert refused(tmp_path / name, message) < 2


def test_the_variables_of_a_mat_file_count_together(tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "MOST_BYTES", 2 * MB)
    (tmp_path / "a.mat").write_bytes(mat(MB, MB, copies=9))
    assert refused(tmp_path / "a.mat", "this holds 3 MB") < 5


def test_too_many_lines_are_not_split(tmp_path):
    (tmp_path / "a.raw").write_text(raw() + "\n" * capacity.MOST_LINES)
    assert refused(tmp_path, r"a\.raw: this has more than 10,000,000 lines") < 50


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("a.raw", lambda rows: raw(bus=rows)),
        ("a.raw", lambda rows: raw("0,100,35", bus=f"GENERAL, THRSHZ=0.1\n0\n{rows}")),
        ("a.m", lambda rows: MATPOWER.replace("mpc.bus = [", f"mpc.bus = [{rows}")),
    ],
)
def test_too_many_buses_are_not_split_into_fields(tmp_path, monkeypatch, name, make):
    monkeypatch.setattr(capacity, "MOST_BUSES", 1000)
    (tmp_path / name).write_text(make(f"{'10,' * 12}10\n" * 20_000))
    assert refused(tmp_path, f"{name}: this has more than 1,000 buses") < 8


@pytest.mark.parametrize(
    ("limit", "files", "count"),
    [
        ("BUSES", COMPETITION, 3),
        ("BUSES", {"a.m": MATPOWER}, 3),
        ("BUSES", {"a.m": MATPOWER.replace("mpc.bus =", "b =") + "mpc.bus = b;"}, 3),
        ("CONTINGENCIES", COMPETITION, 2),
        ("CONTINGENCIES", {"a.raw": raw()}, 5),
        ("CONTINGENCIES", {"a.m": MATPOWER, "contab_a.m": CONTAB}, None),
    ],
)
def test_a_limit_admits_exactly_that_many(read, refusal, monkeypatch, limit, files, count):
    count = count or len(read(files).outages)
    monkeypatch.setattr(capacity, f"MOST_{limit}", count)
    case = read(files)
    assert len(case.buses if limit == "BUSES" else case.outages) == count
    monkeypatch.setattr(capacity, f"MOST_{limit}", count - 1)
    assert f"more than {count - 1} {limit.lower()}" in refusal(files)


@pytest.mark.parametrize(
    "statements",
    [
        "a = 1;" + "a = [a a];" * 22,
        "a = 'x';" + "a = [a a];" * 25,
        "".join(f"a{k} = (1:200)' + (1:200);" for k in range(100)),
        "a = zeros(9000, 0);" + "".join(f"a{k} = a;" for k in range(100)),
        "a = ones(90, 90);" + "a(:, :) = 2;" * 100,
        "a = ones(90, 90); a = a" + ".^1" * 100,
    ],
    ids=["doubled numbers", "doubled text", "many arrays", "empty rows", "assignments", "powers"],
)
def test_a_short_script_cannot_fill_the_memory(tmp_path, monkeypatch, statements):
    monkeypatch.setattr(expressions, "MOST_COMPUTED", 100_000)
    (tmp_path / "a.m").write_text(MATPOWER + statements)
    assert refused(tmp_path, r"a\.m, line \d+: by here, the file computes more than") < 4


def test_a_very_long_name_is_refused(refusal):
    long = "N" * (capacity.LONGEST_NAME + 1)
    assert "line 4: bus field NAME, " in refusal(raw().replace("NORTH", long))
    assert "more than 256 characters" in refusal(raw().replace("'A'", long))
    names = f"mpc.bus_name = {{'a'; '{long}'; 'c'}};"
    assert "a.m, bus_name row 2: the name has more" in refusal({"a.m": MATPOWER + names})


def test_a_generated_label_is_cut_to_the_limit_on_names(read):
    long = "N" * (capacity.LONGEST_NAME - 1)
    text = raw().replace("1,2,'1'", f"1,2,{long}A").replace("1,2,'2'", f"1,2,{long}B")
    labels = {outage.label for outage in read(text).outages}
    assert len(labels) == 5 and max(map(len, labels)) <= capacity.LONGEST_NAME


@pytest.mark.parametrize("name", ["case.raw", "case.rop", "case.inl", "case.con", "case.mon"])
def test_a_very_long_line_is_not_split_into_fields(refusal, name):
    files = COMPETITION | {name: "\n" + "'a " * capacity.LONGEST_LINE}
    assert refusal(files).startswith(f"{name}, line 2: this line has more than 4,000 characters")


def test_blanks_do_not_make_a_line_too_long(tmp_path):
    (tmp_path / "a.raw").write_text(raw().replace("\n", " " * capacity.LONGEST_LINE + "\n"))
    (tmp_path / "b.raw").write_text(raw())
    assert len(read_case(tmp_path / "a.raw").buses) == len(read_case(tmp_path / "b.raw").buses)


def test_a_very_long_action_is_not_split_into_words(refusal):
    sheet = "contingency,action\nA," + "'a " * capacity.LONGEST_LINE
    assert "an action of more than 4,000" in refusal({"a.raw": raw(), "a.csv": sheet})


def test_short_rows_are_not_filled_to_a_wide_header(tmp_path):
    bus = {"fields": ["ibus", *map(str, range(3000))], "data": [[1]] * 1000}
    network = {"caseid": {"fields": ["rev"], "data": [35]}, "bus": bus}
    (tmp_path / "a.rawx").write_text(json.dumps({"network": network}))
    assert refused(tmp_path / "a.rawx", "same number") < 8
    (tmp_path / "b.raw").write_text(raw())
    (tmp_path / "b.csv").write_text("bus,price" + "," * 3000 + "\n1,2" * 1000)
    assert refused(tmp_path / "b.raw", "same bus and id") < 8


def test_a_dc_grid_is_refused_before_its_matrices_are_made(tmp_path):
    nodes = "".join(f"\n{k},1" for k in range(1, 2001))
    grid = f"'MT',1,2000,0,1,1\n1,2,30,5,0,0,230,0.9,1,1,1,0,500{nodes}"
    (tmp_path / "a.raw").write_text(raw(multi_terminal_dc=grid))
    assert refused(tmp_path, "more than 100 DC buses") < 8
