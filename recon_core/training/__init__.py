"""Trains the learned prior. It needs PyTorch: `pip install ".[train]"`."""
