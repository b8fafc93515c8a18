"""Weather: found in files, converted to our units, interpolated and corrected for height."""
