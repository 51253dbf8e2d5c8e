"""The session and its parts. Nothing in this package is public."""
