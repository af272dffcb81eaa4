"""The paper's problem: one switch, whole rounds, and a weighted sum of completion times."""
