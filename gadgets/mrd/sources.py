"""A released import path."""

from gadgets.formats.base import Source
from gadgets.formats.sources import STANDARD_INPUT, name_of, naming, open_source

__all__ = ["STANDARD_INPUT", "Source", "name_of", "naming", "open_source"]
