"""What people read of the results: the terminal, the HTML report, exports, dashboards and alerts.

Start at `reading.py`, which reads a night back from the warehouse as a `records.Night`.
`decision.py` says what to do, `sentences.py` why, and `formatting.py` writes the figures, alike for
every display. `terminal.py` and `proposals.py` put answers together, which `layout.py` shows.
Nothing here imports the estimator.
"""
