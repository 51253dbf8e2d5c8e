"""Writing a search to a file: exports and backups."""
