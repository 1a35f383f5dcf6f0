"""The legend under a map, as HTML. Bokeh's own cannot show marker sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge_app.plots.arrays import Floats
from gridhedge_app.plots.palette import FONT, MUTED, Scale

HEIGHT = 62  # pixels
INK_AREA = 13_000  # square pixels, for all the markers of a map
SMALLEST_FULL_SIZE = 5.0  # MW
STYLE = f"""
:host {{ background: none; border: none; }}
.key {{ display: flex; align-items: center; gap: 12px; height: {HEIGHT}px; padding: 0 12px 0 2px;
  font: 11px {FONT}; color: {MUTED}; white-space: nowrap; }}
.items {{ display: flex; flex-wrap: wrap; align-items: center; gap: 4px 12px; }}
.items span {{ display: inline-flex; align-items: center; gap: 4px; }}
svg {{ flex: none; }} text {{ fill: {MUTED}; font-size: 10px; }}
"""
_SHAPES = {
    "circle": '<circle cx="6" cy="6" r="5" fill="{0}"/>',
    "square": '<rect x="2" y="2" width="8" height="8" fill="none" stroke="{0}" stroke-width="2"/>',
    "triangle": '<path d="M6 1 12 11H0Z" fill="{0}"/>',
    "ring": '<circle cx="6" cy="6" r="4.8" fill="none" stroke="{0}" stroke-width="2"/>',
    "arrow": '<path d="M11 6 2 10.5V1.5Z" fill="{0}"/>',
    "x": '<path d="M2 2 10 10M2 10 10 2" stroke="{0}" stroke-width="2.5"/>',
}


@dataclass(frozen=True)
class Sizes:
    """Markers whose area is in proportion to a quantity."""

    largest: float  # the quantity at the full diameter
    diameter: float  # pixels

    @classmethod
    def fitting(cls, *amounts: Floats) -> "Sizes":
        """One scale for these maps, as large as leaves the grid visible in the fullest."""
        # A floor, so that the solver's rounding is never blown up into a finding.
        largest = max(np.abs(each).max(initial=SMALLEST_FULL_SIZE) for each in amounts)
        circles = max(np.abs(each).sum() for each in amounts) / largest
        diameter = math.sqrt(4 / math.pi * INK_AREA / max(circles, 1.0))
        return cls(float(largest), min(max(diameter, 12.0), 44.0))

    def __call__(self, values: Floats) -> Floats:
        return self.diameter * np.sqrt(np.abs(values) / self.largest)


def swatch(shape: str, colour: str, meaning: str) -> str:
    mark = _SHAPES[shape].format(colour)
    return f'<span><svg width="12" height="12">{mark}</svg>{meaning}</span>'


def ramp(scale: Scale) -> str:
    width = 5 + 5.5 * max(3, *(len(f"{step:g}") for step in scale.steps))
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
    tall = max(sizes.diameter, 24.0) + 8
    middle, labels, marks = sizes.diameter / 2 + 1, (f"{top:,g} MW", f"{top / 10:,g} MW"), []
    large, small = sizes(np.array([top, top / 10])).tolist()
    low = tall - 1 - small
    for across, row, label in (
        (large, min(tall - 1 - large, low - 12), labels[0]),
        (small, low, labels[1]),
    ):
        marks.append(
            f'<g fill="none" stroke="{MUTED}" stroke-width=".8">'
            f'<circle cx="{middle}" cy="{tall - 1 - across / 2}" r="{across / 2}"/>'
            f'<path d="M{middle} {tall - 1 - across}L{2 * middle + 3} {row}" opacity=".5"/></g>'
            f'<text x="{2 * middle + 5}" y="{row + 3}">{label}</text>'
        )
    width = 2 * middle + 10 + 6 * max(map(len, labels))
    return f'<svg width="{width}" height="{tall + 2}">{"".join(marks)}</svg>'
