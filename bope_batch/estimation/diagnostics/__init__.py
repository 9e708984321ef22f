"""Signs in the log that a result should not be trusted.

`leaks` looks for features that know the outcome, and `hindsight` for a price that does.
`price_tests` looks at declared and undeclared tests, `demand` at how purchases follow prices and
the fit, `open_quotes` at the latest quotes, and `units` for cents among whole amounts.
"""
