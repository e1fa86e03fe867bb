"""Rigid motion between the shots of a Cartesian slice, found from the scan alone. docs/motion.md has the method."""
