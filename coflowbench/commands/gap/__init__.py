"""The main study: the LP's value, the optimum, and each algorithm's ratios."""
