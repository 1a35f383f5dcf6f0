"""What a strict study shows and stores, on cases whose answers can be worked out by hand."""

import json
from functools import partial

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gridhedge
import small_cases
from small_cases import twin_lines, two_units

TABLES = "changes", "binding_limits", "unsecured"


@pytest.fixture(scope="module")
def strict(solve):
    return partial(solve, security="strict")


@pytest.fixture(scope="module")
def secured(strict):
    return strict(two_units())


@pytest.fixture(scope="module")
def capped(strict):
    return strict(two_units(), max_price=20)


def outputs(study):
    return study.generators.scacopf_p_mw.tolist()


def test_the_change_its_cause_and_its_price(secured):
    """The cheap unit falls to one line's rating, and each MW of that costs 40 - 10 $/MWh."""
    summary, moves = secured.summary, secured.changes.query("control == 'output'")
    assert summary["cost"] == pytest.approx(100 * 10 + 70 * 40, rel=1e-3)
    assert (summary["acopf"]["analysis"]["violated"], summary["analysis"]["secure"]) == (1, 1)
    change = dict(zip(moves.element, moves.change, strict=True))
    assert change == pytest.approx({"unit 1 at bus 1": -70, "unit 1 at bus 2": 70}, abs=0.1)
    assert {*zip(moves.contingency, moves.limit, strict=True)} == {
        ("ONE", "overload of line 1-2 (2)")
    }
    [limit] = secured.binding_limits.itertuples()
    assert (limit.element, limit.limit, limit.violated) == ("line 1-2 (2)", 100, False)
    assert limit.price_usd_h == pytest.approx(30, rel=1e-2)
    assert (summary["unsecured"], secured.conclusive) == ([], True)


def test_prices_pushes_inspection_and_the_bound(secured):
    assert secured.prices.scacopf_usd_mwh.tolist() == pytest.approx([10, 40], rel=1e-2)
    assert secured.prices.acopf_usd_mwh.tolist() == pytest.approx([10, 10], rel=1e-2)
    down, up = (secured.explain(bus).push_usd_mwh.sum() for bus in (1, 2))
    assert down < 0 < up
    assert up - down == pytest.approx(30, rel=1e-2)
    totals = secured.inspect("ONE").totals
    assert totals.status.to_dict() == {"acopf": "insecure", "scacopf": "secure"}
    bounded = secured.with_bound()
    assert bounded.summary["lower_bound"] == pytest.approx(170 * 10, rel=1e-3)
    assert_frame_equal(bounded.changes, secured.changes)


def test_a_price_cap_leaves_the_outage_and_says_what_it_would_cost(capped):
    [left] = capped.unsecured.itertuples()
    assert capped.summary["unsecured"] == [{"contingency": "ONE", "reason": "price"}]
    assert (left.cost_usd_h, left.price_usd_mwh) == pytest.approx((70 * 30, 30), rel=1e-2)
    assert capped.analysis().outages.status.tolist() == ["secure", "violated"]
    assert "Not secure" in repr(capped)
    assert left.evidence in capped._repr_html_().replace("<span>$</span>", "$")


def test_an_unfixable_outage_gives_the_best_that_dispatch_can_reach(strict):
    study = strict(twin_lines(label="base"))
    [left] = study.unsecured.itertuples()
    assert (left.contingency, left.reason) == ("base (contingency)", "unfixable")
    assert (left.element, left.limit, left.unit) == ("line 1-2 (2)", 100, "MVA")
    assert left.best == pytest.approx(170, abs=0.2)
    assert study.summary["unsecured"][0]["contingency"] == left.contingency


def test_invented_costs_are_never_shown_as_money(strict, solve):
    case = two_units(priced=False)
    study = strict(case)
    assert outputs(study) == pytest.approx([100, 70], abs=0.1)
    assert study.generators.acopf_p_mw.tolist() == pytest.approx([170, 0], abs=1e-3)
    assert study.binding_limits.price_usd_h.isna().tolist() == [True]
    assert study.prices.isna().all(axis=None)
    for each in (study, solve(case).with_bound()):
        shown = repr(each) + each._repr_html_()
        assert shown.count("$") == sum(warning.count("$") for warning in case.warnings)


def test_a_secure_case_comes_back_unchanged_with_whole_empty_tables(strict, secured, capped):
    study = strict(small_cases.spur())
    for name, full in zip(TABLES, (secured, secured, capped), strict=True):
        assert_frame_equal(getattr(study, name), getattr(full, name)[:0])
    assert study.summary["analysis"]["load_lost"] == 1
    assert "Within limits" in study._repr_html_()


def test_a_base_case_that_cannot_balance_is_not_secure(strict):
    study = strict(small_cases.short_of_capacity())
    assert study.summary["unserved_mw"] == pytest.approx(40, abs=1e-2)
    assert "a capacity of 30.00 MW, for 70.00 MW" in study.summary["warnings"][-1]
    assert "Not secure" in repr(study)
    json.dumps(study.summary, allow_nan=False)


@pytest.mark.parametrize("which", ["secured", "capped"])
def test_a_saved_study_opens_with_the_same_tables(which, request, tmp_path):
    study = request.getfixturevalue(which)
    study.save(tmp_path)
    opened = gridhedge.load(tmp_path)
    assert opened.summary == study.summary == json.loads(json.dumps(study.summary, allow_nan=False))
    for name in (*TABLES, "prices", "recourse", "contingencies"):
        assert_frame_equal(getattr(opened, name), getattr(study, name))
    for dispatch in ("acopf", "scacopf"):
        assert_frame_equal(opened.analysis(dispatch).outages, study.analysis(dispatch).outages)
    for owner, names in ((study, TABLES), (study.analysis(), ("outages", "violations"))):
        for name in names:
            written, table = pd.read_csv(tmp_path / f"{name}.csv"), getattr(owner, name)
            assert written.columns.tolist() == table.columns.tolist()
            assert written.contingency.fillna("").tolist() == table.contingency.tolist()


def test_a_fresh_analysis_confirms_the_claims(secured, client):
    fresh = gridhedge.analyse(secured.case, secured, client=client)
    assert_frame_equal(fresh.outages, secured.analysis().outages)


def test_a_start_from_another_study_reaches_the_same_answer(strict, solve, secured):
    case = secured.case
    for start in (secured, solve(case)):
        assert outputs(strict(case.scale_load(1.1), start=start)) == pytest.approx(
            [100, 87], abs=0.1
        )
    assert outputs(solve(case, start=secured)) == pytest.approx([100, 70], abs=0.2)


@pytest.mark.parametrize("security", ["strict", "penalised"])
@pytest.mark.parametrize("earlier", ["strict", "analysis"])
def test_a_resumed_run_finds_the_cheapest_and_the_secure_dispatch(
    solve, client, capped, tmp_path, earlier, security
):
    case = capped.case
    halves = pd.DataFrame({"bus": [1, 2], "unit": "1", "p_mw": 85, "v_pu": 1.0})
    stored = capped if earlier == "strict" else gridhedge.analyse(case, halves, client=client)
    stored.save(tmp_path)
    study = solve(case, security=security, max_price=float("inf"), folder=tmp_path, resume=True)
    assert outputs(study) == pytest.approx([100, 70], abs=0.2)
    assert study.summary["acopf"]["cost"] == pytest.approx(170 * 10, rel=1e-3)
    assert gridhedge.load(tmp_path).summary["security"] == security
