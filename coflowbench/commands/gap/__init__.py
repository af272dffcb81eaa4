"""`gap`: the LP's value, the optimum, and each algorithm's ratios.

`command` runs over the instances. `study` does the work on one, and `evidence` makes a result of what it found.
`resuming` builds on a result that is saved, and `merging` puts the two together.
"""
