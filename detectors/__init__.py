"""Detectors for time series: arrays in, arrays out."""
