"""The fast path for many members at once, and the marks by which a sweep reads a solve."""
