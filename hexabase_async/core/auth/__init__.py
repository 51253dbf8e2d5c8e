"""Credentials, and logging in with them."""
