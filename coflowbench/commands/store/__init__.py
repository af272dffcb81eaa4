"""The folder that `gap --out` fills. It has one subfolder, an entry, for each instance and objective.

1. An entry appears whole, by one rename, and the one that it replaces is removed only after that (`writing`).
2. Runs take turns under a lock, and a run that finds another's entry merges the two (`current`, `gap.resuming`).
3. One rule says which entries and columns are current. Removing the others is only tidying (`current`).
4. An entry is sealed with hashes of its files. Without a whole seal, it is verified before it is believed (`entry`).
5. A part of a result is reused only if the code and the options that can change it are the same (`reuse`).

The folder of an experiment has one such folder for each of its groups (`experiment_index`).
"""
