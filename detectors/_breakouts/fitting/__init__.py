"""Choosing the lines and the noise that best explain a prepared series.

- ``whitened`` says what one segment costs in AR(1) noise.
- ``partition`` finds the cheapest breaks when the noise is given.
- ``criterion`` sets the charge for a break, and fits breaks and noise in turn.
- ``wander`` drops the breaks that a slow swing of the noise explains. ``kalman`` fits that swing.
- ``dominant`` takes over for a short series that none of this explains.
- ``changes`` says what changed at each break, and by how much.
"""
