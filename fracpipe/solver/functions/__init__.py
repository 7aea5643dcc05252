"""Each quantity as one function, whose signature is the only statement of its arguments.

`Solver` has the same functions as its methods. Commands and studies take their options from the signatures.
"""
