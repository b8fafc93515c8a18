"""Where things are: places, cells, blocks, distances and interpolation."""
