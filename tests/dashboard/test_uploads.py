"""Uploads, as the pieces that a browser sends."""

import io
import tempfile
import zipfile
from importlib import resources

import pytest

import gridhedge
from gridhedge_app.dashboard.state import uploads

RAW = resources.files("gridhedge_examples").joinpath("case14", "case.raw").read_bytes()


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Lists every file in and above the server's temporary folder."""
    inner = tmp_path / "a" / "b"
    inner.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(inner))
    return lambda: [path for path in tmp_path.rglob("*") if path.is_file()]


def uploaded(files):
    upload = uploads.Upload()
    for name, content in files.items():
        upload.receive(name, content, first=True, last=True)
    return upload


def test_an_upload_stays_in_its_own_folder(tmp_path, stored):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("../../grid.raw", RAW)
    names = "../../grid.raw", "..\\..\\grid.raw", str(tmp_path / "grid.raw")
    for name, content in (dict.fromkeys(names, RAW) | {"grid.zip": packed.getvalue()}).items():
        upload = uploaded({name: content})
        case = upload.read()
        assert (case.name, len(case.buses)) == ("grid", 14)
        assert [path.parent.name for path in stored()] == ["upload"]
        upload.close()
        assert stored() == []


@pytest.mark.parametrize(
    ("given", "name"),
    [("NUL.raw", "_NUL"), ("<b>\x1b\0.raw", "_b___"), ("電" * 200 + ".raw", "電" * 65)],
)
def test_an_awkward_name_becomes_one_that_any_disk_takes(given, name):
    assert uploaded({given: RAW}).read().name == name


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.con": b"END", "b.inl": b""}, r"^The upload: there is no \.raw file"),
        ({"..": b""}, "^file: this is not a network file"),
        ({"a/grid.raw": RAW, "b/grid.raw": RAW}, "the same name"),
        ({f"{k}.raw": b"" for k in range(uploads.MOST_FILES + 1)}, "Upload at most"),
    ],
)
def test_a_refused_upload_names_no_path_of_the_server(files, message):
    with pytest.raises(gridhedge.InputError, match=message):
        uploaded(files).read()


def test_a_file_is_dropped_at_the_piece_that_passes_the_limit(stored, monkeypatch):
    monkeypatch.setattr(uploads, "MOST_BYTES", len(RAW) + 250)
    upload, on_disk = uploaded({"grid.raw": RAW}), []
    for piece in range(5):
        upload.receive("big.csv", b"x" * 100, first=piece == 0, last=piece == 4)
        on_disk.append(sum(path.stat().st_size for path in stored()) - len(RAW))
    assert on_disk == [100, 200, 0, 0, 0]
    with pytest.raises(gridhedge.InputError, match=r"^big\.csv is too much"):
        upload.read()
    upload.remove("big.csv")
    assert len(upload.read().buses) == 14


def test_a_file_counts_only_once_it_is_whole_and_replaces_one_of_its_name():
    upload = uploaded({"grid.raw": b"damaged"})
    upload.receive("grid.raw", RAW[:100], first=True, last=False)
    assert not upload
    upload.receive("grid.raw", RAW[100:], first=False, last=True)
    assert len(upload.read().buses) == 14
