"""A fit in words: what it found, and the reasons for doubt."""
