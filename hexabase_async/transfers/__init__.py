"""Local sources and targets of uploads, downloads, imports and exports."""
