"""What the cells of a column say: words, numbers, times and zones."""
