"""The Zarr store: its layout, its commit, its lock and its checkpoints."""
