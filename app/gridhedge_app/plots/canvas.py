"""The Bokeh figure that carries a map, on its own or inside a HoloViews object."""

from collections.abc import Mapping
from functools import partial
from importlib import resources
from typing import Any

import bokeh.models
import bokeh.models.dom
import bokeh.plotting
import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
from bokeh.transform import linear_cmap

from gridhedge_app.plots import key
from gridhedge_app.plots.layers import SMALLEST_TARGET, Drawing, Layer, Tooltips
from gridhedge_app.plots.palette import FONT, INK, PALETTE
from gridhedge_app.plots.viewport import Window

TITLE_SIZE = "14px"
BORDER = 4  # pixels

models: Any = bokeh.models  # its type stubs refuse arguments that it documents
_figure: Any = bokeh.plotting.figure
_FIT, _LABELS, _ENLARGE, _SAVE = (
    resources.files(__package__).joinpath("js", f"{name}.js").read_text("utf-8")
    for name in ("fit", "labels", "enlarge", "save")
)


class Canvas:
    """A figure that shows one drawing after another, if they have the same layers."""

    def __init__(self, figure: Any, renderers: Mapping[str, Any], drawing: Drawing) -> None:
        self.figure, self._renderers = figure, renderers
        _add_frame(figure)
        self.legend = _add_key(figure)
        self._hovers = _add_tools(figure, renderers, drawing.tooltips, self.legend)
        _add_labels(figure, renderers)
        self.show(drawing)

    @classmethod
    def of(cls, drawing: Drawing, leader: "Canvas | None" = None) -> "Canvas":
        """A figure that fills its room, and pans and zooms with the leader.

        It takes a fifth of the time that HoloViews takes to make the same one.
        """
        # Bokeh paints before it knows the size that the view is fitted to. Away from the grid,
        # that takes no time and shows no distorted map.
        left, right = drawing.window[:2]
        away = 3 * right - 2 * left, 4 * right - 3 * left
        figure = _figure(
            x_range=leader.figure.x_range if leader else models.Range1d(*away),
            y_range=leader.figure.y_range if leader else models.Range1d(*drawing.window[2:]),
            x_axis_type=None,
            y_axis_type=None,
            tools=[],
            title="",
            sizing_mode="stretch_both",
            width=None,
            height=None,
            min_border=BORDER,
        )
        renderers = {}
        for layer in drawing.layers:
            glyph = (models.Segment if layer.is_lines else models.Scatter)(**layer.style)
            renderers[layer.group] = figure.add_glyph(models.ColumnDataSource(), glyph)
        return cls(figure, renderers, drawing)

    def show(self, drawing: Drawing) -> None:
        for layer in drawing.layers:
            self.fill(layer)
        self.figure.title.text, self.legend.html = drawing.title, drawing.legend
        for group, hover in self._hovers.items():
            hover.tooltips = list(drawing.tooltips[group])
        if not self.figure.tags or self.figure.tags[0] != list(drawing.window):
            self.look_at(drawing.window, home=drawing.window)

    def fill(self, layer: Layer) -> None:
        """Give a layer its columns, and send the browser only those that changed."""
        renderer, data = self._renderers[layer.group], layer.data
        source, glyph, first = renderer.data_source, renderer.glyph, next(iter(data))
        if set(source.data) == set(data) and len(source.data[first]) == len(data[first]):
            changed = {k: v for k, v in data.items() if not np.array_equal(v, source.data[k])}
            if changed:
                source.data.update(changed)
        else:
            source.data = dict(data)
        for column, target in (("size", "size"), ("width", "line_width"), ("angle", "angle")):
            if column in data:
                setattr(glyph, target, column)
        colour = "line_color" if layer.is_lines else "fill_color"
        if "shade" in data and isinstance(getattr(glyph, colour), str):
            setattr(glyph, colour, linear_cmap("shade", PALETTE, -0.5, len(PALETTE) - 0.5))

    def data(self, group: str) -> Any:
        return self._renderers[group].data_source.data

    def look_at(self, window: Window, home: Window | None = None) -> None:
        """The reset tool goes back to `home`."""
        tags = self.figure.tags
        turn = tags[2] + 1 if tags else 0  # so that asking twice moves it twice
        self.figure.tags = [list(home or tags[0]), list(window), turn]


def as_holoviews(drawing: Drawing) -> Any:
    return hv.Overlay([_element(layer) for layer in drawing.layers]).opts(
        backend="bokeh",
        show_legend=False,
        title=drawing.title,
        border=BORDER,
        xaxis=None,
        yaxis=None,
        xlim=drawing.window[:2],
        ylim=drawing.window[2:],
        width=500,
        height=480,
        hooks=[partial(_decorate, drawing=drawing)],
    )


def _element(layer: Layer) -> Any:
    kind, keys, names = *((hv.Segments, 4) if layer.is_lines else (hv.Points, 2)), list(layer.data)
    element = kind(
        layer.data, names[:keys], names[keys:], group=layer.group, datatype=["dictionary"]
    )
    return element.opts(backend="bokeh", show_legend=False, **layer.style)


def _decorate(plot: Any, overlay: Any, drawing: Drawing) -> None:
    """HoloViews calls this after it draws the map, and after each update."""
    if "canvas" in plot.handles:
        plot.handles["canvas"].show(drawing)
        return
    renderers = {name[0]: each.handles["glyph_renderer"] for name, each in plot.subplots.items()}
    plot.handles["canvas"] = Canvas(plot.state, renderers, drawing)


def _add_frame(figure: Any) -> None:
    figure.update(outline_line_color="#E3E7ED", background_fill_color="#FBFCFD")
    figure.output_backend = "canvas"  # WebGL is slower for this many separate lines
    figure.title.update(text_font=FONT, text_font_size=TITLE_SIZE, text_color=INK, standoff=6)
    figure.js_on_change("tags", models.CustomJS(args={"plot": figure}, code=_FIT))
    refit = models.CustomJS(args={"plot": figure, "resized": True}, code=_FIT)
    for side in ("inner_width", "inner_height"):
        figure.js_on_change(side, refit)


def _add_tools(
    figure: Any, layers: Mapping[str, Any], tooltips: Tooltips, legend: Any
) -> dict[str, Any]:
    """Returns the hover tool of each group."""
    # A bare wheel must scroll the page. A pinch on a trackpad counts as ctrl and wheel.
    wheel = models.WheelZoomTool(modifiers={"ctrl": True}, visible=False, speed=1 / 300)
    pan, zoom = models.PanTool(visible=False), {"factor": 0.4}
    buttons = [models.ZoomInTool(**zoom), models.ZoomOutTool(**zoom), models.ResetTool()]
    for icon, words, code in (
        ("fullscreen", "Fill the window", _ENLARGE),
        ("save", "Save a picture", _SAVE),
    ):
        given = {"plot": figure, "legend": legend, "style": key.STYLE, "height": key.HEIGHT}
        action = models.CustomJS(args=given, code=code)
        buttons.append(models.CustomAction(icon=icon, description=words, callback=action))
    figure.toolbar.update(
        tools=[pan, wheel, *buttons],
        active_drag=pan,
        active_scroll=wheel,
        logo=None,
        stylesheets=[
            ":host { background: none !important; } [class*=Button] { background: #fcfdfe }"
        ],
    )
    figure.update(toolbar_location="above", toolbar_inner=True)
    above: list[Any] = []
    hovers = {}
    for group in tooltips:
        yields = models.CustomJS(
            args={"above": list(above)},
            code="export default ({above}) => above.every((s) => s.inspected.indices.length == 0)",
        )
        hovers[group] = models.HoverTool(
            renderers=[layers[group]],
            filters={"@name": yields},
            line_policy="interp",
            point_policy="follow_mouse",
            limit=1,
            visible=False,
        )
        figure.add_tools(hovers[group])
        above.append(layers[group].data_source)
    return hovers


def _add_labels(figure: Any, layers: Mapping[str, Any]) -> None:
    columns = ("x", "y", "dx", "dy", "text", "weight", "colour")
    labels = models.ColumnDataSource({name: [] for name in columns}, syncable=False)
    text = models.Text(
        x="x",
        y="y",
        text="text",
        x_offset="dx",
        y_offset="dy",
        anchor="center",
        text_font={"value": FONT},
        text_font_size="11px",
        text_font_style={"field": "weight"},
        text_color="colour",
        background_fill_color="white",
        background_fill_alpha=0.65,
        border_radius=3,
        padding=(1, 2),
    )
    figure.add_glyph(labels, text)
    marks, places = layers["Callouts"].data_source, layers["Substations"].data_source
    given = {"plot": figure, "callouts": marks, "places": places, "labels": labels}
    relabel = models.CustomJS(args=given | {"font": FONT, "plain": SMALLEST_TARGET}, code=_LABELS)
    figure.x_range.js_on_change("start", relabel)
    figure.y_range.js_on_change("end", relabel)
    figure.js_on_change("inner_width", relabel)
    for source in (marks, places):
        source.js_on_change("data", relabel)


def _add_key(figure: Any) -> Any:
    """The text changes in place: a new model would make Bokeh walk the whole document."""
    text = models.dom.HTML(html="")
    panel = models.Panel(
        elements=[text],
        position=models.Node(target="frame", symbol="bottom_left"),
        width=models.Node(target="frame", symbol="width"),
        stylesheets=[key.STYLE],
    )
    figure.update(min_border_bottom=key.HEIGHT, elements=[panel])
    return text
