"""The methods of a datastore handle, one concern to a module. `AsyncDatastore` joins them."""
