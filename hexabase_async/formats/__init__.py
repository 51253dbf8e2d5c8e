"""The file formats of imports and exports. Nothing here uses the network."""
