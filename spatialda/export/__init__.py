"""Handing a run to a hydrological model, a GIS or a spreadsheet."""
