"""One night as steps that can each be tried again, on one machine or on many.

Start at `steps.py`. `local.py` runs the steps in order for `bope run`, as the DAG does for Airflow.
They pass a `plan.Plan` and their working files through `workspace.py`. `ledger/` keeps what
nights add up for each other.
"""
