"""How good a run is: its scores against observations, and the diagnostics of its ensemble."""
