"""Bringing a file's rows into a datastore: tables, backups and the server's import job."""
