"""K-space as a bare array, in a file of BART, NumPy, MATLAB or HDF5. `files` opens them, and `scan` reads them."""
