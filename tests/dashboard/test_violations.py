"""Searching, grouping and comparing violations, without a browser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridhedge
from dashboard.many_violations import with_many_violations
from gridhedge_app.dashboard.content import overview, violations
from gridhedge_app.dashboard.content.rendering import amount
from gridhedge_app.dashboard.content.table import PAGE
from gridhedge_app.dashboard.state.flow_results import compare_violations, in_amperes, made_worse
from gridhedge_app.dashboard.state.prefetch import PrefetchCache
from gridhedge_app.dashboard.state.route import Route
from gridhedge_app.dashboard.state.searching import SearchIndex
from gridhedge_app.dashboard.state.view_model import ViewModel

ELEMENTS = {
    "line 87-143 (1)": "ROCK HILL to YORK",
    "line 143-87 (2)": "YORK to ROCK HILL",
    "line 187-143 (1)": "SALEM to YORK",
    "transformer 1-14 (1)": "A.B (new) to C",
    "bus 1": "A.B (new)",
    "bus 14": "C",
}


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("87-143", [0, 1]),
        ("143 - 87", [0, 1]),
        ("LINE 143 to 87", [0, 1]),
        ("143 87", [0, 1]),
        ("143-87 (2)", [1]),
        ("line 87-143 (1)", [0]),
        ("york rock", [0, 1]),
        ("1", [3, 4]),
        ("Bus 1", [4]),
        ("a.b (new", [3, 4]),
        ("[", []),
        ("  ", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_a_search_takes_the_ends_in_either_order_and_numbers_whole(query, rows):
    assert SearchIndex(ELEMENTS, ELEMENTS.values()).matching(query).nonzero()[0].tolist() == rows


def listing(*rows):
    table = pd.DataFrame(rows, columns=["contingency", "kind", "element", "limit", "after"])
    return table.assign(before=1.0, unit=np.where(table.kind == "overload", "MVA", "p.u."))


def test_worse_is_what_the_new_dispatch_breaks_further():
    old = listing(
        ("base", "overload", "inherited", 100, 120),
        ("more", "overload", "line", 100, 110),
        ("less", "overload", "line", 100, 110),
        ("same", "overload", "line", 100, 110),
        ("lower", "low_voltage", "bus", 0.9, 0.89),
        ("higher", "low_voltage", "bus", 0.9, 0.87),
        ("drops", "voltage_change", "bus", 0.05, 0.94),
    )
    new = listing(
        ("more", "overload", "line", 100, 115),
        ("less", "overload", "line", 100, 105),
        ("same", "overload", "line", 100, 110.01),
        ("lower", "low_voltage", "bus", 0.9, 0.88),
        ("higher", "low_voltage", "bus", 0.9, 0.88),
        ("new", "overload", "line", 100, 101),
        ("kept", "overload", "inherited", 100, 112),
        ("solved", "overload", "line", 100, 150),
        ("unknown", "overload", "line", 100, 150),
        ("drops", "voltage_change", "bus", 0.05, 0.92),
    )
    labels = [*new.contingency, "base", "collapses"]
    before, after = (pd.DataFrame({"status": "violated"}, labels) for _ in range(2))
    before.loc[["new", "solved", "unknown"], "status"] = "secure", "diverged", "unevaluated"
    after.loc["collapses", "status"] = "diverged"
    found = compare_violations(new, old, before.status)
    assert found.contingency[found.worse].tolist() == ["more", "lower", "new", "drops"]
    assert found.other_after[:5].tolist() == [110, 110, 110, 0.89, 0.87]
    assert found.other_note[5:9].tolist() == ["within", "as in base", "diverged", "unevaluated"]
    worse = made_worse(before, after, found)
    assert worse.index[worse].tolist() == ["more", "lower", "new", "drops", "collapses"]


def test_the_filter_shows_what_a_dispatch_made_worse(solved):
    record = solved._record
    swapped = gridhedge.Study(
        replace(record, acopf=record.scacopf, scacopf=record.acopf, scacopf_analysis=None)
    )
    for study in (solved, swapped):
        model = ViewModel("study", study, PrefetchCache(1))
        model.analyses.ready = True  # so that they are solved here, and not in a thread
        rows = violations.chosen_rows(model, model.analyses.results, Route(show="worse"))
        assert rows.after.tolist() == study.analysis().violations.after.tolist()
        assert len(rows) > 0 if study is swapped else rows.empty


@pytest.fixture(scope="module")
def large():
    return ViewModel("large", with_many_violations(), PrefetchCache(1))


def test_a_hundred_thousand_violations_are_paged_sorted_and_grouped(large):
    results, whole = large.analyses.results, in_amperes(large.study.analysis().violations)
    assert len(whole) >= 100_000

    def page(**route):
        rows = violations.chosen_rows(large, results, Route(**route))
        return violations.violation_table(large, results, Route(**route), rows)

    assert page(page="3").frame.after.tolist() == whole.after[2 * PAGE : 3 * PAGE].tolist()
    assert page(sort="-after").frame.after.tolist() == whole.after.nlargest(PAGE).tolist()
    assert page(page="9" * 30, sort="nothing").paging.last == len(whole)
    for group, key in (("outage", "contingency"), ("element", "element")):
        shown = page(group=group).frame.set_index(key)
        groups = whole.groupby(key).excess_pct.agg(["size", "max"]).loc[shown.index]
        assert shown[["number", "excess_pct"]].to_numpy().tolist() == groups.to_numpy().tolist()
    name = whole.element.iloc[-1]
    assert page(element=name).paging.total == whole.element.eq(name).sum()


def test_the_picture_of_a_large_study_stays_small_and_keeps_the_worst(large):
    picture, whole = overview.overview(large, large.analyses.results), large.study.analysis()
    cells, worst = picture.panels[-1].cells, whole.violations.iloc[0]
    assert len(cells) <= (overview.MOST_ROWS + 1) * overview.MOST_COLUMNS
    assert picture.outages == whole.outages.status.eq("violated").sum()
    assert any(cell.tip.startswith(f"{worst.contingency}: {worst.element} at") for cell in cells)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.23, "MVA", "0.230"),
        (0.0042, "MVA", "0.00420"),
        (-3e-9, "MW", "0.0"),
        (1204.46, "MW", "1,204.5"),
        (0.95, "p.u.", "0.9500"),
        (np.inf, "MVA", "\N{EN DASH}"),
    ],
)
def test_an_amount_has_the_digits_that_its_size_needs(value, unit, text):
    assert amount(value, unit) == text
