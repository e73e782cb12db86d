"""The one way in for tables: files and DataFrames become named, typed columns."""
