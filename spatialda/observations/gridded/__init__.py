"""Satellite products and other maps of snow, read a day at a time onto the run's grid."""
