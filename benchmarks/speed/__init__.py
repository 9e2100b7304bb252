"""Time and peak memory, beside the peers in the same run."""
