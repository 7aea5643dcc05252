"""What a user of fracpipe calls. It picks its own method and solver, and stops on a bound on its error."""

import scipy.sparse as sp

import fracpipe


def diffuse(problem):
    laplacian = problem.matrix.T
    adjacency = sp.diags_array(laplacian.diagonal()) - laplacian
    # The study's tolerance is in the 2-norm, and `tol` in the 1-norm, which may be sqrt(n) times as large.
    # An error is seldom that concentrated, so this asks for the same number in each.
    yield fracpipe.diffuse(adjacency, problem.u0, alpha=problem.alpha, t=problem.t, tol=problem.tolerance).u
