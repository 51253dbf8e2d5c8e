"""Importing a file: source, typed rows, checks, plan, writes. `pipeline` has the steps."""
