"""What a result holds, declared once for the estimator, the tables and every display.

Start at `evaluation.py`, which is what estimation hands back. `rows.py` adds what a night knows of
it. The tables' columns, the exports, `recompute`'s comparison and the manual's reference are all
read off those declarations through `fields.py`. `ledger.py` has what nights keep for each other,
and `track_record.py` what a live policy earned. Only `shown.py` calls another layer.
"""
