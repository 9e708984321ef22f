"""Checks on a log's plain columns, which Python, a file and a night share.

`spelling` says which labels are the same, `arms` whether a test was split as planned, `sales`
whether the prices and the outcomes can be what they claim, and `traffic` which days were unusual.
None of it needs a fit.
"""

MAX_UNITS = 1e12  # sold on one row
