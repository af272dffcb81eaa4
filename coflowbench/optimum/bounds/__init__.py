"""Lower bounds on the optimum. Every end of an interval that leaves here is safe in exact arithmetic."""
