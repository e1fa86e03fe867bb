"""The sizes of the vectors that kernels work on, which follow from the processor's registers."""

from recon_core.numerics.processor import REGISTER_FLOATS

LANES = REGISTER_FLOATS  #: with more, a butterfly outgrows all the registers

#: `weighted_sums` makes this many rows at a time, and this many values of each: as many as the registers hold.
ROWS = 8
SPAN = 32 if REGISTER_FLOATS == 16 else 8
