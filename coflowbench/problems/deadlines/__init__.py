"""Deadlines: the most weight that can be on time, in rounds or with rates."""
