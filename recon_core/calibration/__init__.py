"""Noise, coil compression and coil maps: from raw k-space to a whitened problem."""
