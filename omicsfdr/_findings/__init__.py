"""Every finding about a result, each as one function that holds its rule and its wording.

- `of_samples`: what a contrast shows before any method is fitted.
- `of_fits`: how a method took one group's contrast.
- `of_data`: what is amiss whichever method is used, for `diagnose` and the report.

How an input was read is said where it is read, and `omicsfdr.stats` checks its own estimates.
"""
