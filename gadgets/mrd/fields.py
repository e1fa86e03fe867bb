"""The units, ranges and bits of the fields in an acquisition's header."""

LARGEST_COUNT = 2**16 - 1  #: of its samples, and of each counter

TICK_MS = 2.5  #: ISMRMRD fixes no unit for time stamps; this is Siemens', which Gadgetron assumes too
SECONDS_A_DAY = 24 * 3600  #: a scanner's clock starts again at midnight
TICKS_A_DAY = round(1000 * SECONDS_A_DAY / TICK_MS)


def flag_bits(*flags: int) -> int:
    """The value of the field `flags` with these set. ISMRMRD numbers them from 1."""
    return sum(1 << flag - 1 for flag in flags)
