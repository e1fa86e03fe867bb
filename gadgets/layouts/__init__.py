"""From frames to measurements, and from their results to images, for each kind of scan."""
