"""Parallel switches, each of which takes whole coflows or whole flows, and the makespan on one switch or several."""
