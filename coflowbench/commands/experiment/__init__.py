"""Experiments: a TOML file names instances and a run of `gap`, and a list of values is a parameter to vary.

`keys` says what the file may hold, and `design` reads it. `plan` prepares a group of instances for each combination
of values. `command` runs and saves the groups.
"""
