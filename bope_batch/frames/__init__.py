"""The way in from Python: a frame or a path, the names of its columns, and a few verbs.

`quotes.py` drives the same job as `bope evaluate`. `policies.py` reads what may stand for a policy,
and `views.py` shows the command line's answers in a notebook.
"""
