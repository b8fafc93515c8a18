"""Particle filters: every place weighs, resamples and reorders its own particles."""
