"""A released import path of `gadgets.frames.census`."""

from gadgets.frames.census import Census, NoImages, take_census

__all__ = ["Census", "NoImages", "take_census"]
