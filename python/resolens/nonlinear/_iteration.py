"""The Gauss-Newton loop, for a fixed λ or one that is searched."""

from dataclasses import dataclass
from typing import NamedTuple

from resolens import _progress, _runtime
from resolens._problem import Problem
from resolens._types import Numbers
from resolens.nonlinear._objective import Objective, Point
from resolens.nonlinear._step import Linearization, Step, is_sufficient, search_length

# While λ is searched, a step aims at no less than this share of the present χ².
_BOLDEST = 0.05
# An aim that fails is made more modest, until it is above this share.
_MODEST = 0.9
# The search has stalled when two steps together leave more than this share of χ².
_STALLED = 0.97
# Gains below this share of the first objective are rounding noise.
_NOISE = 1e-14


class Iteration(NamedTuple):
    """The state after one step. The first of a history is the start, with a step length of 0."""

    #: Σ|(d − f)/error|²/N.
    chi2: float
    #: The λ of the step that led here; for the start, that of the first step.
    lam: float
    #: The share of the Gauss-Newton step that was taken.
    step_length: float
    #: ‖C(m − m₀)‖².
    penalty: float
    model: Numbers


@dataclass(frozen=True)
class Controls:
    """The checked arguments that say how to iterate. A `lam` of None is searched."""

    lam: float | None
    target_chi2: float
    tol: float
    max_iterations: int
    threads: int


class Descent:
    """Iterates from a linearised point. `problem` is the linear problem at that point."""

    def __init__(
        self, objective: Objective, controls: Controls, point: Point, problem: Problem
    ) -> None:
        self.objective, self.controls = objective, controls
        self.point, self.problem = point, problem
        self.history: list[Iteration] = []
        #: Whether the search found that χ² stays under the target however large λ is.
        self.unbounded = False
        self._aim = _BOLDEST
        self._first_gain = self._noise = 0.0

    def run(self, report: _progress.Reporter = _progress.silent) -> str:
        """Iterate to the end, and return the status."""
        with _runtime.blas_threads(self.controls.threads):
            return self._iterate(report)

    def _iterate(self, report: _progress.Reporter) -> str:
        while True:
            linear = Linearization(self.objective, self.point, self.problem, self.controls.threads)
            if not self.history:
                first = self._proposal(linear)
                self._first_gain = first.gain
                self._noise = _NOISE * self.objective.value(self.point, first.lam)
                self._record(first.lam, 0.0)
            if self._has_converged(linear):
                return "converged"
            if self._has_stalled():
                return "stalled"
            if len(self.history) > self.controls.max_iterations:
                return "max_iterations"
            if not self._advance(linear):
                return "converged" if self._has_converged(linear, stuck=True) else "stalled"
            report(f"Gauss-Newton (chi2 {self.point.chi2:.3g})", len(self.history) - 1, None)

    def _record(self, lam: float, length: float) -> None:
        model = self.point.model
        penalty = self.objective.penalty(model)
        self.history.append(Iteration(self.point.chi2, lam, length, penalty, model))

    def _goal(self) -> float:
        return max(self.controls.target_chi2, self._aim * self.point.chi2)

    def _proposal(self, linear: Linearization) -> Step:
        if self.controls.lam is not None:
            return linear.step(self.controls.lam)
        goal = self._goal()
        lam, beyond = linear.lam_for(goal)
        self.unbounded = beyond and goal == self.controls.target_chi2
        return linear.step(lam)

    def _has_converged(self, linear: Linearization, *, stuck: bool = False) -> bool:
        """`stuck` says that no step length helps, which is no fault close to the minimum."""
        tol, lam = self.controls.tol, self.history[-1].lam
        excess = self.point.chi2 / self.controls.target_chi2 - 1
        if self.objective.on_update and excess <= tol:
            return True
        if self.controls.lam is None and (excess > tol or (excess < -tol and not self.unbounded)):
            return False
        scale = self.objective.value(self.point, lam)
        if not stuck:
            # From a start near the minimum, it is the way there that must be accurate.
            scale = min(scale, self._first_gain)
        return linear.step(lam).gain <= max(tol * scale, self._noise)

    def _has_stalled(self) -> bool:
        if self.controls.lam is not None or len(self.history) < 3:
            return False
        recent = [state.chi2 for state in self.history[-3:]]
        far = min(recent) * _STALLED > self.controls.target_chi2
        return far and recent[-1] > _STALLED * recent[0]

    def _advance(self, linear: Linearization) -> bool:
        """Take one step, if any lowers the objective."""
        objective, point = self.objective, self.point
        step = self._proposal(linear)
        # The full step is nearly always taken, and then its Jacobian is needed anyway.
        full = objective.trial(point.model + step.update, linearize=True)
        retreated = False
        while (
            self.controls.lam is None
            and not is_sufficient(objective, point, step, full)
            and self._goal() < _MODEST * point.chi2
        ):
            # A larger λ drops the wild part of a step, where a shorter step would keep it.
            self._aim, retreated = (self._goal() / point.chi2) ** 0.5, True
            step = self._proposal(linear)
            full = objective.trial(point.model + step.update, linearize=False)
        if (found := search_length(objective, point, step, full)) is None:
            return False
        point, length = found
        if not retreated and length == 1:
            self._aim = max(self._aim**2, _BOLDEST)
        self.point = objective.at(point.model, linearize=True) if point.jacobian is None else point
        self.problem = self.problem._with_jacobian(self.point.jacobian)
        self._record(step.lam, length)
        return True
