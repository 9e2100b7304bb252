"""Read and write table and AnnData files."""
