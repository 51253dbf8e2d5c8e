"""What every format shares: the grid, its header, and the reasons to refuse it."""
