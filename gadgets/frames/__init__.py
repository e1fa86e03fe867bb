"""From acquisitions to frames: which lines make an image, when it is complete, and its reference."""
