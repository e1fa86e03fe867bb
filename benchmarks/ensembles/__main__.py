"""`python -m benchmarks.ensembles`. Its workers import what they run, so that is in another module."""

from benchmarks.ensembles.comparison import main

main()
