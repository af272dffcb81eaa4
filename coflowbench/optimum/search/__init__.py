"""The true optimum, by branch and bound over completion orders or by the time-indexed integer program."""
