"""A released import path of `gadgets.pipeline.workers`."""

from gadgets.pipeline.workers import ThisProcess, Workers

__all__ = ["ThisProcess", "Workers"]
