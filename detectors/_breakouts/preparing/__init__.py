"""Making raw samples fit the model's assumptions before any line is fitted to them.

- ``readings`` tells measured samples from those that a logger filled in or rounded.
- ``spikes`` puts lone outliers back on the local trend.
- ``variance`` finds where the noise changes its size.
- ``weights`` uses all three to rescale a column and to give each sample its weight. It also takes
  out the noise that several columns share.
"""
