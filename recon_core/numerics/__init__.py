"""Fourier transforms, compilation, random draws and cores: nothing here knows of MRI."""
