"""Deciding what is stale. It loads no numba, so that `ssd status` and the sensor start quickly."""
