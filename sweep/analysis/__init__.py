"""The ``ds.sweep`` accessor. It takes a study's dataset, and knows nothing of stores or runs."""

from sweep.analysis.accessor import SweepAccessor

__all__ = ["SweepAccessor"]
