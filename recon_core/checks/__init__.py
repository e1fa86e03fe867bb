"""Tests of the data against itself and against the model, which need only arrays."""
