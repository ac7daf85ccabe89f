"""From the sums of a run to its result tables."""
