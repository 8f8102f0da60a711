"""From rows to a series: which count, which share a time, and a last review."""
