"""The values that the client returns and accepts. Import them from here, not from a submodule."""
