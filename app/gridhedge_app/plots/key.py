"""The legend under a map, as HTML. Bokeh's own cannot show marker sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge_app.plots.palette import FONT, MUTED, Scale

HEIGHT = 62  # pixels
STYLE = f"""
:host {{ background: none; border: none; }}
.key {{ display: flex; align-items: center; gap: 12px; height: {HEIGHT}px; padding: 0 2px;
  font: 11px {FONT}; color: {MUTED}; white-space: nowrap; }}
.items {{ display: flex; flex-wrap: wrap; align-items: center; gap: 4px 12px; }}
.items span {{ display: inline-flex; align-items: center; gap: 4px; }}
svg {{ flex: none; }} text {{ fill: {MUTED}; font-size: 10px; }}
"""
_SHAPES = {
    "circle": '<circle cx="6" cy="6" r="5" fill="{0}"/>',
    "square": '<rect x="2" y="2" width="8" height="8" fill="none" stroke="{0}" stroke-width="2"/>',
    "triangle": '<path d="M6 1 12 11H0Z" fill="{0}"/>',
    "x": '<path d="M2 2 10 10M2 10 10 2" stroke="{0}" stroke-width="2.5"/>',
}


@dataclass(frozen=True)
class Sizes:
    """Markers whose area is in proportion to a quantity."""

    largest: float  # the quantity at the full diameter
    diameter: float  # pixels
    unit: str = "MW"

    def __call__(self, values: Floats) -> Floats:
        return self.diameter * np.sqrt(np.abs(values) / self.largest)


def swatch(shape: str, colour: str, meaning: str) -> str:
    mark = _SHAPES[shape].format(colour)
    return f'<span><svg width="12" height="12">{mark}</svg>{meaning}</span>'


def ramp(scale: Scale) -> str:
    width = 22 if max(len(f"{step:g}") for step in scale.steps) < 4 else 34
    heights = [min(2 * each, 8) for each in scale.widths] or [8] * len(scale.colours)
    marks = [
        f'<rect x="{k * width}" y="{4 - tall / 2}" width="{width}" height="{tall}" fill="{fill}"/>'
        for k, (fill, tall) in enumerate(zip(scale.colours, heights, strict=True))
    ]
    marks += [
        f'<text x="{k * width}" y="18" text-anchor="middle">{step:g}</text>'
        for k, step in enumerate(scale.steps, 1)
    ]
    bar = f'<svg width="{len(heights) * width}" height="20">{"".join(marks)}</svg>'
    return f"<span>{bar}{scale.title}</span>"


def legend(items: Sequence[str], sizes: Sizes | None = None) -> str:
    circles = _circles(sizes) if sizes else ""
    return f'<div class="key">{circles}<div class="items">{"".join(items)}</div></div>'


def _circles(sizes: Sizes) -> str:
    """Two nested circles at round values."""
    decade = 10.0 ** math.floor(math.log10(sizes.largest))
    top = max(step * decade for step in (1, 2, 5) if step * decade <= sizes.largest * (1 + 1e-9))
    middle, floor, marks = sizes.diameter / 2 + 1, sizes.diameter + 6, []
    for value in (top, top / 10):
        across = float(sizes(np.array(value)))
        y = floor - across
        marks.append(
            f'<g fill="none" stroke="{MUTED}" stroke-width=".8">'
            f'<circle cx="{middle}" cy="{floor - across / 2}" r="{across / 2}"/>'
            f'<path d="M{middle} {y}H{2 * middle + 2}" stroke-dasharray="1 2"/></g>'
            f'<text x="{2 * middle + 4}" y="{y + 3}">{value:,g} {sizes.unit}</text>'
        )
    width = 2 * middle + 8 + 6.2 * len(f"{top:,g} {sizes.unit}")
    return f'<svg width="{width}" height="{floor + 2}">{"".join(marks)}</svg>'
