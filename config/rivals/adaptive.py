"""The adaptive poles of Güttel and Knizhnerman, after those of Druskin and Simoncini."""

import numpy as np


def poles(context, candidates=400):
    """Each pole goes where the nodal function is least on the branch cut of f, the negative axis.

    That function has the Ritz values as its zeros and the earlier poles as its poles, and the error is an
    integral of its reciprocal along the cut. The rule reads no eigenvalue, so it pays for none.
    """
    chosen = []
    while True:
        ritz = context.ritz_values
        # As the Ritz values spread over the spectrum, the candidates follow them.
        cut = -np.geomspace(abs(ritz).min() / 10, abs(ritz).max() * 10, candidates)[:, None]
        with np.errstate(divide="ignore"):
            log_size = np.log(abs(cut - ritz)).sum(axis=1) - np.log(abs(cut - chosen)).sum(axis=1)
        chosen.append(cut[np.argmin(log_size), 0])
        yield chosen[-1]
