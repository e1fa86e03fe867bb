"""A released import path of `gadgets.layouts.undersampling`."""

from gadgets.layouts.undersampling import Comparison, Undersampling

__all__ = ["Comparison", "Undersampling"]
