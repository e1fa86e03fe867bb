"""From frames to measurements, and from their results to pixels, for each kind of scan."""

from gadgets.frames.buffer import Release
from gadgets.layouts.base import Layout
from gadgets.layouts.echo_planar.layout import PhasedLayout
from gadgets.layouts.slice import SliceLayout
from gadgets.layouts.trajectory import TrajectoryLayout
from gadgets.layouts.volume import VolumeLayout
from gadgets.mrd.header import ScanHeader

#: A frame goes to the first that accepts it.
LAYOUTS: tuple[Layout, ...] = (PhasedLayout(), TrajectoryLayout(), VolumeLayout(), SliceLayout())


def layout_of(release: Release, header: ScanHeader) -> Layout:
    return next(layout for layout in LAYOUTS if layout.accepts(release, header))
