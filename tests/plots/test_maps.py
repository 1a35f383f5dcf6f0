"""What Bokeh is told to draw, against the study's own tables."""

import re
from dataclasses import replace

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import gridhedge
from gridhedge.scheduling.progress import TaskSpan
from gridhedge_app import dashboard, plots
from gridhedge_app.plots import progress
from gridhedge_app.plots.canvas import Canvas
from gridhedge_app.plots.imbalance import draw_imbalance
from gridhedge_app.plots.palette import GREEN, INK, MAGENTA, ORANGE, RED

DISPATCHES = ("acopf", "scacopf")


def render(drawing):
    return hv.renderer("bokeh").get_plot(drawing)


def layer(plot, group):
    """A layer's rows, with the colour, size and width that its glyph gives each."""
    handles = next(each.handles for name, each in plot.subplots.items() if name[0] == group)
    rows, glyph = pd.DataFrame(dict(handles["source"].data)), handles["glyph"]
    if "shade" in rows:
        spec = glyph.line_color if group == "Corridors" else glyph.fill_color
        mapper = spec.transform
        share = (rows[spec.field] - mapper.low) / (mapper.high - mapper.low)
        rows["colour"] = [mapper.palette[int(each * len(mapper.palette))] for each in share]
    if "size" in rows:
        rows["area"] = np.pi / 4 * rows[glyph.size] ** 2
    return rows


def by_substation(study, rows):
    names = study.substations.reset_index().set_index(["x", "y"]).substation
    return rows.set_index(names[pd.MultiIndex.from_frame(rows[["x", "y"]])].to_numpy())


def key_area_per_mw(plot):
    html = plot.handles["canvas"].legend.html
    radius, mw = re.search(r'<circle [^>]*r="([\d.]+)".*?>([\d,.]+) MW<', html).groups()
    return np.pi * float(radius) ** 2 / float(mw.replace(",", ""))


def assert_bubbles(study, plot, expected):
    """Green above zero and orange below, with the areas that the legend gives."""
    drawn = by_substation(study, layer(plot, "Bubbles"))
    assert set(expected.index[expected.abs() > 0.1]) <= set(drawn.index)
    expected = expected[drawn.index].to_numpy()
    assert drawn.value.to_numpy() == pytest.approx(expected)
    assert drawn.colour.tolist() == np.where(expected > 0, GREEN, ORANGE).tolist()
    assert drawn.area.to_numpy() == pytest.approx(key_area_per_mw(plot) * np.abs(expected))


def test_dispatch_maps_show_net_injection_on_one_scale(study):
    buses, units, scales = study.buses, study.generators, []
    for dispatch in DISPATCHES:
        made = units[f"{dispatch}_p_mw"].groupby("bus").sum().reindex(buses.index, fill_value=0)
        net = (made - buses.load_mw).groupby(buses.substation.astype(str)).sum()
        plot = render(plots.dispatch_map(study, dispatch))
        assert_bubbles(study, plot, net)
        scales.append(key_area_per_mw(plot))
    assert scales[0] == scales[1]


def test_the_difference_map_is_scacopf_minus_acopf(study):
    change = study.generators.change_mw.groupby("bus").sum()
    change = change.groupby(study.buses.substation.astype(str)).sum()
    assert change.min() < -1 < 1 < change.max()
    assert_bubbles(study, render(plots.difference_map(study)), change)


def test_branches_darken_as_their_margin_shrinks(study):
    drawn = layer(render(plots.dispatch_map(study, "acopf")), "Corridors").set_index("name")
    lines = study.branches.query("not transformer").acopf_loading_pct
    lines.index = [f"line {one}-{other} ({circuit})" for one, other, circuit in lines.index]
    assert drawn.loading_pct.to_numpy() == pytest.approx(lines[drawn.index].to_numpy())
    brightness = [sum(bytes.fromhex(c[1:])) for c in drawn.sort_values("loading_pct").colour]
    assert brightness == sorted(brightness, reverse=True)
    assert brightness[0] > brightness[-1]


def test_the_voltage_layer_shows_the_bus_farthest_from_nominal(study):
    drawn = by_substation(
        study, layer(render(plots.dispatch_map(study, layer="voltage")), "Bubbles")
    )
    for name, buses in study.buses.groupby("substation", observed=True):
        assert drawn.value[name] == max(buses.scacopf_v_pu, key=lambda v: abs(v - 1))


def test_imbalance_maps_show_shedding_on_one_scale_around_the_outage(study):
    label = study.contingencies.acopf_imbalance_mw.idxmax()
    state, places = study.inspect(label), study.buses.substation.astype(str)
    drawn = [render(each) for each in plots.imbalance_map(study, label)]
    assert state.totals.load_shed_mw["acopf"] + state.totals.production_shed_mw["acopf"] > 1
    assert key_area_per_mw(drawn[0]) == key_area_per_mw(drawn[1])
    assert drawn[0].state.tags == drawn[1].state.tags
    for dispatch, plot in zip(DISPATCHES, drawn, strict=True):
        bubbles, surplus = layer(plot, "Bubbles"), state.buses[f"{dispatch}_imbalance_mw"]
        assert bubbles.area.to_numpy() == pytest.approx(key_area_per_mw(plot) * bubbles.value)
        for colour, sign in ((ORANGE, 1), (MAGENTA, -1)):
            shed = (sign * surplus).clip(lower=0).groupby(places).sum()
            shown = by_substation(study, bubbles[bubbles.colour == colour]).value
            assert shown.to_dict() == pytest.approx(shed[shed > 0.05].to_dict())


def test_an_overload_alone_is_as_large_as_shedding_and_the_outage_is_marked(study):
    state = study.what_if(branches=[(1, 2, "1")])
    buses = state.buses.assign(**dict.fromkeys(state.buses.filter(like="imbalance"), 0.0))
    plot = render(plots.imbalance_map(study, replace(state, buses=buses), "acopf"))
    overloads, expected = layer(plot, "Overloads"), state.branches.acopf_overload_mva
    assert overloads.value.tolist() == expected[expected > 0.05].tolist() != []
    assert overloads.area.to_numpy() == pytest.approx(key_area_per_mw(plot) * overloads.value)
    assert RED in layer(plot, "Corridors").colour.tolist()
    assert layer(plot, "Callouts").name[0].endswith("MVA over")
    ends = study.substations.loc[study.buses.substation[[1, 2]], ["x", "y"]]
    assert layer(plot, "Failed").to_numpy()[0] == pytest.approx(ends.mean().to_numpy())


def test_load_that_goes_dark_is_drawn_apart(study):
    tripping = gridhedge.Study(replace(study._record, case=replace(study.case, islands="trip")))
    state = tripping.what_if(branches=[(6, 12, "1"), (13, 12, "1")])
    bubbles = layer(render(plots.imbalance_map(tripping, state, "scacopf")), "Bubbles")
    assert bubbles.value[bubbles.colour == INK].tolist() == [study.buses.load_mw[12]]


def test_a_large_grid_is_zoomed_to_the_failed_element():
    study = gridhedge.acopf(gridhedge.read("activsg200"))
    bus, unit = study.generators.query("in_service").acopf_p_mw.idxmin()
    plot = render(plots.imbalance_map(study, study.what_if(units=[(bus, unit)]), "acopf"))
    (left, right, bottom, top), places = plot.state.tags[1], study.substations
    inside = places.x.between(left, right) & places.y.between(bottom, top)
    assert inside[study.buses.substation[bus]]
    assert 5 < inside.sum() < len(places) / 2


def test_a_redrawn_figure_equals_a_new_one_from_holoviews(study):
    ranked = study.contingencies.acopf_penalty_usd_h.sort_values().index
    [first], [last] = (draw_imbalance(study, study.inspect(ranked[k]), ["acopf"]) for k in (0, -1))
    canvas = Canvas.of(first)
    canvas.show(last)
    fresh = render(plots.imbalance_map(study, ranked[-1], "acopf"))
    assert canvas.figure.title.text == fresh.state.title.text != first.title
    for group, *_ in fresh.subplots:
        drawn = pd.DataFrame(dict(canvas.data(group)))
        pd.testing.assert_frame_equal(drawn, layer(fresh, group)[drawn.columns])


def test_the_charts_hold_the_run(study):
    record = study._record
    assert plots.score_history(study).Scatter.I.array().tolist() == list(map(list, record.history))
    assert sum(map(len, plots.task_timeline(study))) == len(record.timeline)
    assert render(plots.task_timeline(study)).state.x_range.end >= record.seconds


def test_a_long_timeline_is_merged_without_losing_work():
    spans = [TaskSpan(k % 2, "contingencies", k / 10, k / 10 + 0.19, 3) for k in range(2000)]
    bars = progress.draw_timeline(spans, 200.0).Rectangles.Contingencies
    assert bars["contingencies"].tolist() == [3000, 3000]


def test_the_price_layer_shows_prices_and_the_part_due_to_security(study):
    prices = study.prices.groupby(study.buses.substation, observed=True).mean()
    for column, drawing in (
        ("acopf_usd_mwh", plots.dispatch_map(study, "acopf", layer="price")),
        ("scacopf_usd_mwh", plots.dispatch_map(study, layer="price")),
        ("security_usd_mwh", plots.difference_map(study, layer="price")),
    ):
        drawn = by_substation(study, layer(render(drawing), "Bubbles"))
        assert drawn.value.to_dict() == pytest.approx(prices[column].to_dict())
        assert drawn.colour[drawn.value.idxmin()] != drawn.colour[drawn.value.idxmax()]


def test_two_studies_are_compared_by_their_secure_dispatches(study):
    heavier = gridhedge.acopf(study.case.scale_load(1.2))
    change = heavier.substations.scacopf_injection_mw - study.substations.scacopf_injection_mw
    plot = render(plots.difference_map(heavier, study))
    assert_bubbles(study, plot, change)
    output = layer(plot, "Substations").generation_mw.sum()
    assert output == pytest.approx(
        (heavier.generators.scacopf_p_mw - study.generators.scacopf_p_mw).sum()
    )
    assert "injection up" in plot.handles["canvas"].legend.html


def test_the_inspector_in_a_cell_follows_its_menu(study):
    menu, title, maps, _ = dashboard.inspector(study)
    assert menu.value == study.contingencies.acopf_penalty_usd_h.idxmax()
    assert maps[0].object.title.text.startswith("ACOPF, penalised state: insecure")
    menu.value = "G_2_1"
    assert "loss of unit 1 at bus 2" in title.object
    assert maps[0].object.title.text == "ACOPF, penalised state: secure"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s: plots.dispatch_map(s, "opf"), "no dispatch 'opf'"),
        (
            lambda s: plots.difference_map(s, layer="prices"),
            "no layer 'prices'. Did you mean 'price'",
        ),
        (lambda s: plots.imbalance_map(s, "L_1_2"), "Did you mean"),
        (lambda s: plots.difference_map(s, "price"), "A study is needed, not a str"),
        (lambda s: s.what_if(), "Nothing fails"),
        (lambda s: s.what_if(units=[(1, "9")]), "Its units: '1'"),
        (lambda s: s.what_if(branches=[(1, 2, "9")]), "Their circuits: '1'"),
    ],
)
def test_a_wrong_argument_is_named(study, draw, message):
    with pytest.raises(gridhedge.InputError, match=message):
        draw(study)


def test_a_what_if_of_a_listed_outage_is_that_contingency(study):
    listed = study.inspect("L_1_2_1")
    pd.testing.assert_frame_equal(study.what_if(branches=[(2, 1, "1")]).totals, listed.totals)
    assert listed.branches.query("failed").index.tolist() == [(1, 2, "1")]
