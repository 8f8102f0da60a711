"""The steps of `read_series`, in the order in which a file passes through them.

Bytes to cells:   containers, decoding, delimited, workbooks, limits
Cells to a table: layout, headers, wide, table
Times:            time_columns, times, labels, calendars
Values:           selection, values, repeats, review
Throughout:       request (what was asked), account (what was decided), cells, words
"""
