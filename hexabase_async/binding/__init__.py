"""Users' own classes as items. Nothing here does I/O."""
