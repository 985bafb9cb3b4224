"""Measurements of speed, scale and error estimates. Run each as `python -m benchmarks.NAME`."""
