"""One folder for each variant of the problem. Nothing outside them asks which variant it has.

A job has the same file name in every folder, as far as the problem has that job:

    variant.py      the declaration, which is all that the commands see; start here
    objective.py    what a schedule is worth, unless that is a weighted sum from core/objective.py
    schedules.py    how a schedule is made, checked, stored and drawn
    optimum.py      the way into the search for the optimum
    algorithms.py   the built-in algorithms that only this problem has
    textbook.py     its textbook integer program

The other files in a folder serve these. Most of them are one method of that problem's search.
"""
