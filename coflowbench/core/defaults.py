"""Defaults that the command line shows, kept apart so that `--help` loads nothing else."""

DEFAULT_ALGORITHMS = ("fukunaga", "sincronia", "sebf", "local-search")
DEFAULT_TIME_LIMIT = 60.0
DEFAULT_LP_TOLERANCE = 1e-6
DEFAULT_SOLVER = "highs"
DEFAULT_CLUSTER_WAIT = 60.0
MAX_JOBS = 1024
"""More is a typing error, and would start that many processes."""
MOST_INSTANCES = 1_000_000
"""That one command generates. More is a typing error too, and would take days."""

# The instances that `search` tries. Beyond the largest, one candidate takes too long to solve exactly.
SEARCH_COFLOWS, SEARCH_PORTS, SEARCH_UNITS = 8, 10, 24
MOST_SEARCH_COFLOWS, MOST_SEARCH_PORTS, MOST_SEARCH_UNITS = 20, 1000, 1000
SHORT, NARROW = 5, 50
"""A coflow is short if its largest flow is under so many units, and narrow if it has at most so many flows."""
