"""The methods that compute f(M) B with a bound, and the choice between them.

A *route* is one method together with its error bound. A call passes through these modules in turn:

    engine.py     brings the user's problem to the form that the routes work on
    selector.py   lists the routes, and tries them until every start has an answer that is good enough
    schedule.py   decides which route works next, and whether it iterates or factors
    candidates.py gives the schedule the cost of each choice, from the model in costs.py
    attempt.py    runs one route on the starts, a group at a time

`interface.py` says what a route is. docs/methods/choice.md explains the choice without the code.
"""
