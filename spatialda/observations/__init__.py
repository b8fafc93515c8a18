"""Snow observations: read from files, placed at stations, and scheduled for use."""
