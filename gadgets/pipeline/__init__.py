"""Acquisitions in, images out: the one way through that file replay, the gadget and the server share."""

from gadgets.images.slices import SliceImages
from gadgets.pipeline.scan import reconstruct_scan
from gadgets.pipeline.task import Notice

__all__ = ["Notice", "SliceImages", "reconstruct_scan"]
