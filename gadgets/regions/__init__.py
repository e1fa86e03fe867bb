"""Regions of a stored result: their means and differences, with credible intervals."""

from gadgets.regions.labels import Box, Circle
from gadgets.regions.measure import FrameEstimates, measure_result

__all__ = ["Box", "Circle", "FrameEstimates", "measure_result"]
