"""Speed and memory, as ratios to baselines in the same run. Run with `make bench`."""
