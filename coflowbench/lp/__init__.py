"""The value of the time-indexed LP, enclosed by a primal and a dual solution, and that of other relaxations."""
