"""Reading and writing JSON Lines, the format of a backup."""
