"""Regions of a stored result: their means and differences, with credible intervals."""

from gadgets.regions.grid import Box, Circle, Extent
from gadgets.regions.measure import FrameEstimates, measure_result
from gadgets.regions.names import read_names

__all__ = ["Box", "Circle", "Extent", "FrameEstimates", "measure_result", "read_names"]
