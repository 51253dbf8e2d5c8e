"""From the text of a cell to a value, and back."""
