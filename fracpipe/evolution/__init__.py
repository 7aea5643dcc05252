"""Models with sources, losses and reactions, by time steps. docs/methods/evolution.md explains the methods.

    linear.py      Krylov steps, for a model without a reaction
    system.py      the linear system of a steady state, which shares basis.py with those
    runs.py        repeats any other integration with tighter tolerances, until two runs agree
    steps.py       takes one run from the first time to the last, and chooses the method of each step
    explicit.py    explicit steps, for alpha = 1
    radau.py       implicit steps, whose stages lie in the basis of subspace.py
    diffusion.py   products with (L^T)^alpha, and the preconditioner

growth.py and breaks.py keep steps short where an error estimate would be blind.
"""
