"""Compute effects from an expression matrix. Start at `contrasts.py`."""
