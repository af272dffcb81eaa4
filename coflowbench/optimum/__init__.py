"""Lower bounds, the exact search and the improvement of schedules, which all problems may call."""
