"""Echo-planar slices, and slices that were excited together."""
