"""Batch smoothers, which use a whole water year's observations at once (Margulis et al. 2015)."""
