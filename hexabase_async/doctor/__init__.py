"""Checks of what the client assumes of Hexabase, against a user's own tenant."""
