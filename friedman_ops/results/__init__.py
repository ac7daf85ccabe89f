"""Arrow schemas, and the result tables built from a summary."""
