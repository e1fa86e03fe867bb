"""Commands that regenerate every measured figure in docs/. Run them from the checkout: `python -m benchmarks.NAME`."""
