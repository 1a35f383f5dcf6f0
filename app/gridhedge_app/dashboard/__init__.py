"""The dashboard. Only `inspector` is public."""

from gridhedge_app.dashboard.cell import inspector

__all__ = ["inspector"]
