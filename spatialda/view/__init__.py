"""Seeing a run: plots, the explorer in Jupyter, and the report."""
