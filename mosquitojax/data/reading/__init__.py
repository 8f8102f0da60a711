"""The steps of `read_series`, in the order in which a file passes through them.

files/    bytes to a `Grid` of cells. A new file format goes here, called from `open_grids`.
layout/   a `Grid` to a `Table` with a row for each value. A new file layout is a module here,
          as `wide.py` is, called from `_long_table` in `steps.py`.
times/    the columns that hold the time, and the time of each row
values/   a column of text to numbers
rows/     which rows count, those that share a time or a period, and a last review

`steps` runs them as far as rows that each have a time. The modules beside it serve every step:
`request` is what was asked, `account` what was decided.
"""
