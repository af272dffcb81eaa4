"""Programs in arrays, and what solves them: HiGHS, other solvers through Pyomo, and exact fractions."""
