"""Reading and writing tables: CSV, TSV, xlsx and JSON, with their dialects and units."""
