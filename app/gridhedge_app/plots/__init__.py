"""The dashboard's plots, as functions from a study to a HoloViews object for Bokeh.

In a notebook, call `holoviews.extension("bokeh")` first. Every submodule is private.
"""

from gridhedge_app.plots.dispatch import difference_map, dispatch_map
from gridhedge_app.plots.imbalance import imbalance_map
from gridhedge_app.plots.progress import score_history, task_timeline

__all__ = ["difference_map", "dispatch_map", "imbalance_map", "score_history", "task_timeline"]
