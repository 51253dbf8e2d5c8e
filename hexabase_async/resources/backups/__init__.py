"""Backing up and restoring a whole application."""
