"""Fitting a pipeline to its observations: model parameters with `calibrate`, assimilation settings with `tune`."""
