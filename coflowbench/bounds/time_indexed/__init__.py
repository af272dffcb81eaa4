"""The value of the time-indexed LP, enclosed by a feasible primal and a feasible dual solution."""
