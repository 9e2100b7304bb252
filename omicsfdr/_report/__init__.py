"""Results for a reader: one page, or a workbook."""
