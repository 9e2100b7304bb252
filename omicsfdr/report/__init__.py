"""Internal: one self-contained page of findings, figures and top genes."""
