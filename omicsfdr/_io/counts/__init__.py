"""A table of counts and its sample sheet become an AnnData here. Nothing else knows of them."""
