"""Bounds that hold however often they are read, from a ledger of days.

`entries` turns a model's bounds on a span of quotes into an entry for each day, and `holdout` does
so for a launch with a holdout. `boundary` bounds any sum of entries. `confirmation` decides from it
whether a candidate is confirmed, and `realized` what a live policy has earned. `before_launch`
works out the old prices where no holdout keeps them.
"""
