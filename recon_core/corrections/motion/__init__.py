"""Rigid motion between the shots of a Cartesian slice, found from the scan alone. docs/guides/motion.md has more."""
