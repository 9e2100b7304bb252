"""Work out what a table of test results means. Start at `contrasts.py`."""
