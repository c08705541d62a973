"""A result as text, HTML, records and a file."""
