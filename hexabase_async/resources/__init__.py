"""The API's areas as attrs classes. They are reached through a client, never built by hand."""
