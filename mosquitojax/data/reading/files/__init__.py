"""From bytes to a grid of cells: archives, encodings, separators and workbooks."""
