"""One switch, whole rounds, and a sum or a maximum of the coflows' costs, each of which never falls with time.

This serves the tardiness, the largest slowdown, and any function that a user brings.
"""
