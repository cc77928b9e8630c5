"""The sums of integral action: under a static gain, and as an observer's estimate of the load."""
