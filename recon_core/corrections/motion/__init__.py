"""Rigid motion between the shots of a Cartesian slice, found from the scan alone. docs/method/motion.md has more."""
