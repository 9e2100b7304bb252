"""Internal: read and write table and AnnData files."""
