"""Breakouts of a series that arrives in pieces, with a state of bounded size.

- ``tracker`` takes each piece, runs the two searches, and makes the rows.
- ``window`` searches the latest samples for quick changes.
- ``slow`` searches for slow changes among the hourly and daily summaries that ``bins`` makes.
- ``usual`` drops breaks that are ordinary moves for their series, also those at gaps.
- ``state`` says what is carried from one piece to the next.
"""
