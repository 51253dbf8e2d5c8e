"""Reading and writing items, as plain functions that the datastore handle calls."""
