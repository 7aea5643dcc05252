"""The steps that a series with solves can choose from."""

import math

import numpy as np

from fracpipe.linalg.arrays import Array
from fracpipe.series.region import Region

# A spectrum that spans more than this is mostly gaps. Its poles then stand at least so far apart.
WIDE = 1e9
_LEAST_SPACING_IF_WIDE = 6
# The nodes of a pole cover at least this ratio about its mirror image, at these powers of it. Three more lie
# further off: the low ones damp slow modes, and the high one serves a spectrum that begins above the pole.
_LEAST_REACH = 4
_NEAR_POWERS = np.linspace(-0.5, 0.5, 5)
_FAR_FACTORS = np.array([0.03, 0.3, 3])
_FAR_POWERS = np.array([-0.5, -0.5, 0.5])
# The nodes of a product, as fractions of the top of the spectrum. The last is the centre of the disc.
_NODES_AT_INFINITY = np.linspace(0.05, 0.98, len(_NEAR_POWERS) + len(_FAR_POWERS) - 1)


class Ladder:
    """Poles in a geometric row from the top of the spectrum to `bottom`, so that factors get used again.

    Each has `nodes` near its mirror image in the disc, with which a step magnifies no mode of any graph.
    The last row of nodes is for the pole at infinity.
    """

    def __init__(self, region: Region, spacing: float, bottom: float) -> None:
        radius = region.radius
        high = region.high
        self.spacing = spacing
        self.wide = high / bottom > WIDE
        stride = math.ceil(math.log(_LEAST_SPACING_IF_WIDE, spacing)) if self.wide else 1
        rungs = max(math.ceil(math.log(high / bottom, spacing) + 0.5), 2)
        self.shifts = high * spacing ** -(np.arange(0, rungs + stride - 1, stride) + 0.5)
        reach = max(spacing**stride, _LEAST_REACH)
        offsets = np.append(reach**_NEAR_POWERS, _FAR_FACTORS * reach**_FAR_POWERS)
        mirrored = self.shifts * radius / (self.shifts + radius)
        nodes = np.vstack([np.outer(mirrored, offsets), np.append(high * _NODES_AT_INFINITY, radius)])
        self.nodes = np.minimum(nodes, max(high, radius))

    def factors(self, points: Array) -> Array:
        """|x - node| / |x + shift|, by point and candidate. The candidates are the `nodes`, row by row."""
        x = points[:, None]
        denominators = np.ones((len(points), len(self.nodes)))
        denominators[:, :-1] = abs(x + self.shifts)
        by_pole = abs(x[..., None] - self.nodes) / denominators[..., None]
        return by_pole.reshape(len(points), -1)

    def candidates(self, chosen: Array) -> tuple[Array, Array]:
        """The nodes and the shifts of the candidates with these numbers."""
        poles = chosen // self.nodes.shape[1]
        return self.nodes.ravel()[chosen], np.append(self.shifts, math.inf)[poles]
