"""Breaks in a series that repeats a pattern, such as that of a day or a week.

- ``periods`` finds the period, if the user does not give it.
- ``profiles`` learns what the series usually does at each phase, and subtracts that.
- ``against`` fits the profile and the breaks in turn, and finds changes of the cycle's shape.
"""
