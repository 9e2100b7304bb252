"""Small helpers that know nothing of genes."""
