"""Kalman updates: every place corrects its members by a linear combination of nearby innovations."""
