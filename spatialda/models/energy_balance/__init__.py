"""The sub-daily physical model. `model.py` has its settings, and `day.py` the order of its processes."""
