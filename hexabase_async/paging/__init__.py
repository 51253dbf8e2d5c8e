"""Reading a result page by page, and showing that it is whole. Nothing here knows a route."""
