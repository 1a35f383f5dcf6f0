"""The dashboard. Only `inspector` is public."""

from gridhedge_app.dashboard.views.notebook import inspector

__all__ = ["inspector"]
