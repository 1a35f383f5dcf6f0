"""Functions from results to HoloViews objects."""
