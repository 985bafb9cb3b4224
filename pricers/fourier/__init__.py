"""The methods on a uniform grid of frequencies: FL, FGM, COS and the adaptive engine."""
