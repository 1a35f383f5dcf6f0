"""Older studies in the present format, and the recipes of docs/contributing.md."""

import shutil
from dataclasses import dataclass, make_dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import gridhedge
import promises
from gridhedge.grid.case import Buses
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.store import hashing, migrations, packing, schema, storage
from gridhedge.store.checkpoints import Checkpoints
from gridhedge.store.codecs import Each, Keyed, Part
from gridhedge.store.migrations import format_2, format_3
from gridhedge.store.record import Record

OLD = promises.FORMATS / "2"


def test_format_2_gets_plain_defaults_and_one_device_for_each_total():
    record = storage.load(OLD)
    case, units = record.case, record.case.generators
    assert record.termination == "unknown" and case.has_costs
    assert units.v_setpoint.tolist() == case.recorded.v[units.bus].tolist()
    assert units.regulated_bus.tolist() == units.bus.tolist()
    loads = case.devices.loads
    assert loads.bus.tolist() == np.flatnonzero(case.buses.load).tolist()
    assert loads.power.tolist() == case.buses.load[loads.bus].tolist()


def test_format_2_keeps_the_element_and_the_kind_of_each_limit():
    manifest, arrays = promises.stored(OLD)
    name = "scacopf/directions/limits"
    arrays[name] = np.array([1, 6 * 2 + 3, 6 * 7 + 4, 6 * 7 + 5])
    arrays = format_3.upgrade(*format_2.upgrade(manifest, arrays))[1]
    element, kind = np.divmod(arrays[name], KINDS)
    assert element.tolist() == [0, 2, 7, 7]
    kinds = Limit.DESTINATION_FLOW, Limit.HIGH_VOLTAGE, Limit.SHORTFALL, Limit.SURPLUS
    assert tuple(kind.tolist()) == kinds


def test_format_3_names_the_power_flows_in_which_a_regulator_was_locked():
    manifest, arrays = promises.stored(promises.FORMATS / "3")
    arrays["run/acopf_analysis/outages/cycled"] = np.array([-1, 2, -1, -1])
    note = format_3.upgrade(manifest, arrays)[0]["run"]["notes"][-1]
    assert note.endswith(f"Analyse the study again: {manifest['case']['outages'][1]['label']}.")


def test_format_2_has_no_costs_if_it_says_so_and_none_were_given_since():
    manifest, arrays = promises.stored(OLD)
    manifest["case"]["warnings"] = ["No costs were given, so the change is minimised."]
    assert format_2.upgrade(manifest, arrays)[0]["case"]["has_costs"]
    arrays["costs/polynomial"] = np.tile([250.0, -1000.0, 1000.0], (5, 1))
    assert not format_2.upgrade(manifest, arrays)[0]["case"]["has_costs"]


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_run_resumes_from_format_2_if_the_files_are_the_same(tmp_path, saved_again):
    shutil.copy(OLD / "study.npz", tmp_path / "checkpoint.npz")
    if saved_again:
        storage.save(storage.load(OLD), tmp_path, "checkpoint.npz")
    case = promises.small_case()
    assert Checkpoints(tmp_path).read(case).scacopf.complete
    for other, part in (
        (case.scale_load(1.01), "buses"),
        (case.with_limit("east", units=[(2, "1")], max_mw=70), "limits"),
        (case.select_contingencies(["G_2_1"]), "contingencies"),
        (replace(case, islands="trip"), "rules"),
    ):
        with pytest.raises(gridhedge.InputError, match=f"that run had other {part}\\."):
            Checkpoints(tmp_path).read(other)


def stored_fields(codec):
    """Each class in the schema, with the names of its fields that are stored."""
    if isinstance(codec, Each):
        return stored_fields(codec.part)
    if isinstance(codec, Keyed):
        return stored_fields(codec.objects)
    parts = getattr(codec, "parts", {}).values()
    own = {*getattr(codec, "values", {}).values(), *codec.arrays.values(), *dict(parts)}
    others = [part for _, part in parts if part is not codec]
    return [(codec.kind, own), *(each for part in others for each in stored_fields(part))]


def test_the_schema_leaves_out_no_field():
    apart = {"Record": {"case", "settings", "acopf", "scacopf"}}
    apart |= {"RecourseTerm": {"cut"}, "Cut": {"direction"}}
    codecs = [each for each in vars(schema).values() if hasattr(each, "kind")]
    found = [
        each for codec in codecs if not isinstance(codec, type) for each in stored_fields(codec)
    ]
    assert {Buses, Record} < {kind for kind, _ in found}
    for kind, names in [*found, (packing.Summary, set(schema.SUMMARY))]:
        fields = getattr(kind, "_fields", None) or kind.__dataclass_fields__.keys() - {"ABSENT"}
        assert names | apart.get(kind.__name__, set()) == set(fields), "Add it to store/schema.py."


def test_renaming_a_field_changes_no_file(kept):
    renamed = make_dataclass("Settings", ["algorithm"])
    part = Part(renamed, values=schema.names("", method="algorithm"))
    stored = packing.pack(kept._record)[0]["settings"]
    assert part.unpack(stored, "settings", {}) == renamed("default")
    assert part.pack(renamed("default"), "settings", {}).items() <= stored.items()


def test_a_new_optional_part_is_stored_and_older_studies_do_without(kept, tmp_path, monkeypatch):
    flows = make_dataclass("Flows", ["method", "mw"])

    @dataclass(frozen=True, eq=False)
    class Wider(Record):
        flows: object = None

    part = Part(flows, values=schema.names("method"), arrays=schema.names("mw"))
    parts = {**schema.RUN.parts, "flows": ("flows", part)}
    monkeypatch.setattr(schema, "RUN", replace(schema.RUN, kind=Wider, parts=parts))
    assert storage.load(OLD).flows is None
    assert storage.load(promises.PRESENT_FORMAT).flows is None
    storage.save(Wider(**vars(kept._record), flows=flows("newton", np.arange(3.0))), tmp_path)
    found = storage.load(tmp_path).flows
    assert (found.method, found.mw.tolist()) == ("newton", [0, 1, 2])


@pytest.mark.parametrize("number", range(storage.FIRST_FORMAT, schema.FORMAT_VERSION + 1))
def test_a_new_version_with_a_new_bus_column_opens_every_older_study(number, tmp_path, monkeypatch):
    @dataclass(frozen=True, eq=False)
    class Wider(Buses):
        altitude: object

    def upgrade(manifest, arrays):
        return manifest, arrays | {"case/buses/altitude": np.ones(len(arrays["case/buses/number"]))}

    buses = Part(Wider, arrays={**schema.BUSES.arrays, **schema.names("altitude")})
    monkeypatch.setitem(schema.CASE.parts, "buses", ("buses", buses))
    present, step = schema.FORMAT_VERSION, SimpleNamespace(hashes=hashing.hashes, upgrade=upgrade)
    monkeypatch.setitem(migrations.MIGRATIONS, present, step)
    monkeypatch.setattr(schema, "FORMAT_VERSION", present + 1)
    storage.save(storage.load(promises.FORMATS / str(number)), tmp_path)
    assert promises.stored(tmp_path)[0]["format"] == present + 1
    assert storage.load(tmp_path).case.buses.altitude.tolist() == [1] * 14
