"""The daily loop and its Dask graph. It knows no method and no model by name."""
