"""A damaged study is refused in words, and never opens with other values."""

import json
import zipfile

import numpy as np
import pytest

import gridhedge
import promises
from gridhedge.grid.limits import KINDS
from gridhedge.store import hashing, packing, schema, storage

WHOLE = (promises.PRESENT_FORMAT / "study.npz").read_bytes()
REFUSAL = r"study\.npz: this is not a study, or it is damaged .* Restore it"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.npz"


@pytest.fixture
def parts(kept):
    manifest, arrays = packing.pack(kept._record)
    return json.loads(json.dumps(manifest)), dict(arrays)


def write(path, manifest, arrays):
    np.savez(path, **arrays, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8))


def write_with_new_hashes(path, manifest, arrays):
    """So that the damage gets past the hashes, to the checks behind them."""
    write(path, manifest | {"hashes": hashing.hashes(manifest, arrays)}, arrays)


def refusal(path):
    with pytest.raises(gridhedge.InputError, match=REFUSAL) as caught:
        gridhedge.load(path.parent)
    return str(caught.value)


def test_the_parts_open_when_nothing_is_done_to_them(path, parts, kept):
    write(path, *parts)
    assert gridhedge.load(path).summary == kept.summary


@pytest.mark.parametrize("length", [0, 3, 100, len(WHOLE) // 2, len(WHOLE) - 1])
def test_a_truncated_study(path, length):
    path.write_bytes(WHOLE[:length])
    refusal(path)


def test_a_flipped_byte_is_refused_or_changes_nothing(path, kept):
    expected, refused = packing.pack(kept._record), 0
    with zipfile.ZipFile(promises.PRESENT_FORMAT / "study.npz") as archive:
        name = WHOLE.rindex(b"scacopf/prices"), archive.start_dir + 8  # optional; marks encryption
    for at in [*name, *np.random.default_rng(0).integers(len(WHOLE), size=60)]:
        spoilt = bytearray(WHOLE)
        spoilt[at] ^= 0x41
        path.write_bytes(spoilt)
        try:
            record = storage.load(path)
        except gridhedge.InputError as error:
            assert "damaged" in str(error)
            refused += 1
        else:
            np.testing.assert_equal(packing.pack(record), expected)
    assert refused > 30


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("case/buses/load", lambda x: x[:-1], "Buses.load has the wrong shape"),
        ("case/buses/v_min", lambda x: x.reshape(2, -1), "Buses.v_min has the wrong shape"),
        ("case/branches/origin", lambda x: x + 1000, "a bus that it does not have"),
        ("case/generators/bus", lambda x: x.astype(float), "Generators.bus has the wrong type"),
        ("case/costs/output", lambda x: x[1:], "Costs.output has the wrong shape"),
        ("scacopf/point/v", lambda x: x[:3], "OperatingPoint.v has the wrong shape"),
        ("acopf/point/p", lambda x: x.astype(str), "OperatingPoint.p has the wrong type"),
        ("scacopf/prices", lambda x: x[:3], "prices has the wrong shape"),
        ("scacopf/terms/contingency", lambda x: x + 9, "a contingency that it does not have"),
        ("scacopf/directions/limits", lambda x: x + 10**6, "a limit that it does not have"),
        ("run/acopf_analysis/setpoints/p", lambda x: x[1:], "OperatingPoint.p has the wrong shape"),
        ("run/acopf_analysis/before/flow", lambda x: x[:1], "Readings.flow has the wrong shape"),
        ("run/acopf_analysis/before/v", lambda x: x[1:], "Readings.v has the wrong shape"),
        ("run/acopf_analysis/base/values", lambda x: np.r_[x, 1], "values has the wrong shape"),
        ("run/acopf_analysis/base/loading", lambda x: x.astype(str), "loading has the wrong type"),
        ("run/acopf_analysis/outages/status", lambda x: 0 * x, "an unknown status"),
        ("run/acopf_analysis/outages/limits", lambda x: x + KINDS * 20, "a limit that it does not"),
        ("run/acopf_analysis/outages/worst_limit", lambda x: x - 9, "a limit that it does not"),
        ("run/scacopf_analysis/before/q", lambda x: x[1:], "Readings.q has the wrong shape"),
        ("run/scacopf_analysis/flow/value", lambda x: x[1:], "Extremes.value has the wrong shape"),
        ("run/scacopf_analysis/flow/contingency", lambda x: x + 9, "a contingency that it does"),
        ("run/findings/drivers", lambda x: x[1:], "Findings.drivers has the wrong shape"),
        ("run/findings/drivers", lambda x: x + 99, "a binding limit that it does not have"),
        ("run/findings/binding/limit", lambda x: x + KINDS * 20, "a limit that it does not have"),
        ("run/findings/unsecured/contingency", lambda x: x + 9, "a contingency that it does"),
        ("run/findings/unsecured/reason", lambda x: np.full(len(x), "luck"), "an unknown reason"),
    ],
)
def test_a_wrong_array(path, parts, name, change, words):
    manifest, arrays = parts
    write_with_new_hashes(path, manifest, arrays | {name: change(arrays[name])})
    assert words in refusal(path)


@pytest.mark.parametrize(("number", "prefix"), [(2, ""), (3, "case/")])
@pytest.mark.parametrize("name", ["buses/load", "generators/p_max", "limits/upper"])
def test_a_changed_array_fails_the_hash_of_its_own_format(path, number, prefix, name):
    manifest, arrays = promises.stored(promises.FORMATS / str(number))
    write(path, manifest, arrays | {prefix + name: 2 * arrays[prefix + name]})
    assert f"its {name.split('/')[0]} do not match their hash" in refusal(path)


@pytest.mark.parametrize("number", [2, 3])
def test_a_changed_rule_fails_the_hash_of_its_own_format(path, number):
    manifest, arrays = promises.stored(promises.FORMATS / str(number))
    manifest["case"]["base_mva"] = 1000.0
    write(path, manifest, arrays)
    assert "its rules do not match their hash" in refusal(path)


@pytest.mark.parametrize("manifest", [[], "text", 2, None, {}, {"format": "2"}, {"format": 1}])
def test_a_manifest_of_the_wrong_type(path, parts, manifest):
    write(path, manifest, parts[1])
    refusal(path)


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        ("case", "name", 5),
        ("case", "warnings", [None]),
        ("case", "outages", [{"label": "x", "generators": [99], "branches": []}]),
        ("settings", "security_weight", "high"),
        ("run", "seconds", None),
        ("run", "lower_bound", "low"),
        ("acopf", "summaries", [[-1, 1, 0, 0, 0, 0, 0, -1, 0, 0]]),
        ("acopf", "summaries", [[0, 77, 0, 0, 0, 0, 0, -1, 0, 0]]),
        ("acopf", "summaries", [[0, 1, 0, "x", 0, 0, 0, -1, 0, 0]]),
    ],
)
def test_a_wrong_entry_in_the_manifest(path, parts, part, key, value):
    manifest, arrays = parts
    manifest[part][key] = value
    write_with_new_hashes(path, manifest, arrays)
    refusal(path)


def test_a_pickle_is_refused_and_never_run(path, parts):
    witness = path.with_name("ran")

    class Visitor:
        def __reduce__(self):
            return type(witness).touch, (witness,)

    write(path, parts[0], parts[1] | {"case/buses/name": np.array([Visitor()])})
    refusal(path)
    assert not witness.exists()
    with np.load(path, allow_pickle=True) as trusting:
        trusting["case/buses/name"]
    assert witness.exists()


def test_a_newer_study_asks_for_an_upgrade(path):
    newer = schema.FORMAT_VERSION + 1
    write(path, {"format": newer}, {"unheard/of": np.zeros(1)})
    with pytest.raises(gridhedge.InputError, match=rf"study\.npz: .* format {newer}.* Upgrade"):
        gridhedge.load(path)
