"""Tasks, outcomes and time budgets: what a study asks of whatever runs it."""
