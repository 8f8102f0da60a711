"""Raw trap records, with a row for each trap, night and species, as counts with their effort.

`traps` is the entry point. It takes the reader's rows, groups them into `collections`, and adds
up each one's `catches` and `efforts`. `columns` says what a column tells of.
"""
