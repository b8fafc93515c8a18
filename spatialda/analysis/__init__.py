"""One update of an ensemble that any model made, as xarray functions over the cycle's kernels."""
