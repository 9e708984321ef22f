"""Monte Carlo studies, one module for each `bope study` command.

Each has `simulate`, which returns a row per draw, and `summarize`, which turns those rows into
`findings`. `effort` runs the draws and `scoring` sets a result beside the truth. Start at
`random_study`, the plainest.
"""
