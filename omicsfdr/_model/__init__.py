"""The types that every part shares: contrasts go in, and an analysis comes out."""
