"""The monthly projection on expected assumptions: the best estimate and life risk."""
