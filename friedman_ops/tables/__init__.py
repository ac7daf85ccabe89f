"""What a result holds: the schemas of its tables, and the record of how it came about."""
