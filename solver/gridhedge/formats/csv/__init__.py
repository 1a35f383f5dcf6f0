"""Coordinates, costs and droop in CSV files."""
