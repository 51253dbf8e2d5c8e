"""The blocking face of the client: one forward for each async method, and nothing else."""
