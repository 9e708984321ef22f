"""The default estimator: BOPE-B and BOPE-Bern on one demand curve for each cell of quotes.

docs/explanation/method.md states it. `reference` is the fitted demand, `cells` and `functions` are
the class around it, `readings` turns an estimand into a point and a gradient in that class, and
`balance` finds the weights. `arms` is the case in which randomization alone gives the weights.
"""
