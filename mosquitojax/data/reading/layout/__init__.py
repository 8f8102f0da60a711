"""From a grid to a table with a row for each value. A new layout of file goes here."""
