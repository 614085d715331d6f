"""Files: results, tables and reports."""
