"""The steps of `read_series`, in the order in which a file passes through them.

Bytes to cells:   containers, decoding, delimited, workbooks, limits
Cells to a table: layout, headers, wide, table
Times:            roles, time_columns, times, labels, clocks, calendars, weeks, years, mending
Values:           selection, values, decimals, repeats, review
Throughout:       request (what was asked), account (what was decided), cells, words
"""
