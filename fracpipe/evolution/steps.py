"""One run of a model at one tolerance: the choice of a method, and the limits on each of its steps."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.evolution.breaks import Breaks, inside
from fracpipe.evolution.explicit import Explicit, is_stiff
from fracpipe.evolution.growth import HiddenGrowth, growth_rate, rate_by_shape
from fracpipe.evolution.model import Limits
from fracpipe.evolution.radau import Radau
from fracpipe.evolution.subspace import Subspace
from fracpipe.linalg.arrays import HUGE, TINY, Array

# These four are margins. The error itself is judged by comparing whole runs.
# Explicit steps need the Jacobian only to watch for stiffness and growth, so it is renewed this seldom.
_EXPLICIT_STEPS_PER_JACOBIAN = 8
# A step is taken again if the growth at its end shows that it was this many times too long.
_OVERSHOOT = 2
# Runs with the same steps would be no check on each other, so a run's are at most this fraction of the
# last's.
_SHORTENING = 0.75
# A species that a jump will raise this many times beyond its norm has its error measured against that rise.
_LEAP = 100


class Setting(NamedTuple):
    """What sets one run apart from the others."""

    tolerance: float
    """Of each step's error, relative to each species' norm."""
    residual_tolerance: float
    """The same, for what an implicit step leaves out of its basis."""
    depth: float
    """The fraction of its peak down to which a species is followed with that relative error."""
    earlier_steps: list[float]
    """The times at which those of the run before it began or ended."""
    earlier_peaks: Array
    """What the species that are empty at first may grow to. They are followed from `depth` times that."""
    scans: bool
    """Whether each step is searched for further breaks."""
    slack: float
    """How many times the tolerance an implicit step may err within itself, as `Radau` explains."""
    most_steps: float


class Run:
    """One integration of the model, from the time 0 to the last that was asked for.

    After `advance`, `states` is by time, species and node, and good up to the time `t`. `peaks` has each
    species' largest norm up to each time, and `lost` the errors of `HiddenGrowth`. If the run broke down,
    `failure` says why.
    """

    def __init__(
        self,
        subspace: Subspace,
        diffusion_matrix: Callable[[], sp.csr_array],
        breaks: Breaks,
        u0: Array,
        times: Array,
        setting: Setting,
    ) -> None:
        self._subspace = subspace
        self._diffusion_matrix = diffusion_matrix
        self._model = subspace.diffusion.model
        self._breaks = breaks
        self._times = times
        self.setting = setting
        self.t = 0.0
        self.u = u0
        self._u0 = u0
        self.step_times = [0.0]
        self.states = np.empty((len(times), *u0.shape))
        self.peaks, self.lost = np.zeros((2, len(times), len(u0)))
        self.methods: dict[str, None] = {}
        self.failure = ""
        self.product_error = 0.0
        self.fell_below_depth = False
        self.growth = HiddenGrowth()
        self._sizes = self._model.norms(u0)
        self._peak = np.where(self._sizes > 0, self._sizes, setting.earlier_peaks)
        self._rise = np.zeros(len(u0))
        """By species: what one that is empty or small is about to grow to, as a scale for its errors."""
        self._piece = (0.0, 0.0)
        """The breaks before and after the present time."""
        self._stepper: Explicit | Radau | None = None

    @property
    def steps(self) -> int:
        return len(self.step_times) - 1

    @property
    def complete(self) -> bool:
        return self.t == self._times[-1] and not self.failure

    def advance(self, report: Callable[[float], None]) -> None:
        """Take steps until the end, a failure, or the limit on their number."""
        while self.t < self._times[-1] and self.steps < self.setting.most_steps and not self.failure:
            piece = self._breaks.around(self.t)
            if piece != self._piece:
                self._enter(piece)
            stepper = self._current_stepper()
            has_stepped = stepper.step(self._limits(stepper))
            if not (has_stepped and self._model.norms(stepper.u).sum() < HUGE):
                self.t = stepper.t
                self.failure = self._breakdown(stepper.u)
            elif self._is_valid(stepper):
                self._accept(stepper)
                report(self.t)
            else:
                self._stepper = None  # A new one takes the step again, under the mended limits.
        self.product_error = self._subspace.diffusion.error

    def _enter(self, piece: tuple[float, float]) -> None:
        """Begin the piece after a break, where the reaction may have jumped."""
        self._piece = piece
        if self._model.reaction:
            self._model.reaction.window = inside(*piece)
        self._linearize(self.t, self.u)
        horizon = min(piece[1] - self.t, 1 / max(self._rate, TINY))
        rise = self._rise_in(horizon, self.t, self.u)
        self._rise = np.where(rise > _LEAP * self._sizes, rise, 0)

    def _linearize(self, t: float, u: Array, outflow: Array | None = None) -> None:
        """Renew the Jacobian and the rate of growth, and decide from them whether steps must be implicit."""
        self._losses = self._model.losses(t, u)
        self._rate = growth_rate(self._model, self._losses)
        if outflow is not None:
            self._rate = min(self._rate, rate_by_shape(u, outflow, self._losses))
        span = self._piece[1] - self._piece[0]
        growth = self.growth.unseen_rate(self._rate)
        # A fractional product is too dear for explicit steps.
        self._implicit = self._model.alpha < 1 or is_stiff(self._model, self._losses, growth, span)

    def _rise_in(self, h: float, t: float, u: Array) -> Array:
        """By species: roughly the norm that its sources and the reaction would build up in that time."""
        losses = np.maximum(self._losses.diagonal().T, 0) + self._model.degrees
        rise = self._model.slope(t, u, np.zeros(u.shape)) / (1 / h + losses)
        return np.nan_to_num(self._model.norms(rise), posinf=0)

    def _current_stepper(self) -> Explicit | Radau:
        if self._implicit and not isinstance(self._stepper, Radau):
            self._stepper = Radau(self._subspace, self.t, self.u, self.setting.slack)
        if not self._implicit and not isinstance(self._stepper, Explicit):
            self._stepper = Explicit(self._model, self._diffusion_matrix(), self.t, self.u)
        assert self._stepper
        return self._stepper

    def _longest(self, stepper: Explicit | Radau) -> float:
        """A step must resolve any hidden growth, and be shorter than the last run's steps at this time."""
        growth = max(self.growth.unseen_rate(self._rate), TINY)
        longest = stepper.e_folds(self.setting.tolerance) / growth
        earlier = self.setting.earlier_steps
        index = bisect.bisect_right(earlier, self.t)
        if index < len(earlier):
            # The neighbours count too, since a single step may have been cut short.
            nearby = np.diff(earlier[max(index - 2, 0) : index + 2])
            longest = min(longest, _SHORTENING * float(nearby.max()))
        return longest

    def _limits(self, stepper: Explicit | Radau) -> Limits:
        setting = self.setting
        sizes = np.maximum(self._sizes, self._rise)
        floor = np.maximum(setting.depth * self._peak, TINY / setting.tolerance)
        sizes = np.where(sizes > 0, np.maximum(sizes, floor), 0)
        longest = self._longest(stepper)
        return Limits(
            self._piece[1], longest, sizes, setting.tolerance, setting.residual_tolerance, self._losses
        )

    def _is_valid(self, stepper: Explicit | Radau) -> bool:
        """Whether the step's end shows nothing that its start did not. If it does, the limits are mended."""
        h = stepper.t - self.t
        if self.setting.scans and self._breaks.scan(self.t, stepper.t, stepper.u):
            return False
        if not self._sizes.all():
            rise = np.maximum(self._rise_in(h, stepper.t, stepper.u), self._model.norms(stepper.u))
            arrives = (self._sizes == 0) & (self._rise == 0) & (rise > 0)
            if arrives.any():
                self._rise[arrives] = rise[arrives]
                self._break_while_empty(arrives, stepper.t)
                return False
            # A species that is still empty keeps a scale, so that a step can cross the jump that fills it.
            self._rise = np.where(rise > 0, rise, self._rise)
        if isinstance(stepper, Radau) or (self.steps + 1) % _EXPLICIT_STEPS_PER_JACOBIAN == 0:
            losses = self._losses
            self._linearize(stepper.t, stepper.u, stepper.outflow())
            e_folds = h * self.growth.unseen_rate(self._rate)
            if e_folds > _OVERSHOOT * stepper.e_folds(self.setting.tolerance):
                self._losses = losses
                return False
        return True

    def _break_while_empty(self, species: Array, end: float) -> None:
        """Add a break at the last output before these species are filled.

        They are 0 there, so a relative tolerance allows no error at all.
        """
        outputs = self._times[(self._times > self.t) & (self._times < end)]
        for t in reversed(outputs.tolist()):
            if not self._rise_in(t - self.t, t, self.u)[species].any():
                self._breaks.add(t)
                return

    def _accept(self, stepper: Explicit | Radau) -> None:
        h = stepper.t - self.t
        sizes = self._model.norms(stepper.u)
        self.growth.note_step(h * self._rate, self._sizes, sizes, implicit=isinstance(stepper, Radau))
        if isinstance(stepper, Radau):
            self.growth.note_faint_values(h, stepper.u, sizes, self._losses)
        self._peak = np.maximum(self._peak, sizes)
        self._rise[sizes > 0] = 0
        below_depth = (sizes > 0) & (sizes < self.setting.depth * self._peak)
        self.fell_below_depth |= bool(below_depth.any())
        self._store_outputs(stepper)
        if not self.setting.earlier_steps and sizes.all() and not self._sizes.all():
            # A change that acts on an empty species could not be seen until now.
            self._breaks.look_ahead(stepper.t, stepper.u)
        self.methods[stepper.name] = None
        self.step_times.append(stepper.t)
        self.t = stepper.t
        self.u = stepper.u
        self._sizes = sizes

    def _store_outputs(self, stepper: Explicit | Radau) -> None:
        """At the times that were asked for and that lie in the step."""
        first, last = self._times.searchsorted([self.t, stepper.t], side="right")
        if first == last:
            return
        if self._times[first] == stepper.t:
            self.states[first] = stepper.u
        else:
            self.states[first:last] = stepper.between(self._times[first:last])
        self.peaks[first:last] = self._peak
        self.lost[first:last] = self.growth.lost

    def _breakdown(self, u: Array) -> str:
        """Why no step succeeds. A reaction that overflows on a huge state is not at fault."""
        reaction = self._model.reaction
        is_moderate = abs(u).sum() < HUGE**0.25 * (abs(self._u0).sum() or 1)
        if reaction and reaction.fault and is_moderate:
            return reaction.fault
        largest = np.nan_to_num(abs(u), nan=math.inf, posinf=math.inf).max()
        return (
            f"the solution blows up near t = {self.t:.6g}, or changes too fast there for any step: its "
            f"largest entry has reached {largest:.3g}"
        )
