"""The datastore handle, and the areas of the API that belong to one datastore."""
