"""The user's own account, and logging in and out by hand."""
