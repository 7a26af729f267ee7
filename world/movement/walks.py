"""Walks in steps of equal length in time, which bounce off the walls of a rectangle."""

from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from d2demu.world.errors import InputError
from d2demu.world.movement.base import AnyPlacement, Mobility, Motion, Placement, Still
from d2demu.world.movement.legs import Leg, PlannedLegs
from d2demu.world.movement.placements import Uniform
from d2demu.world.movement.values import Speeds, between, normal_pairs, polar
from d2demu.world.site import Crowd
from d2demu.world.streams import Floats, Ints, derive, keyed_uniform
from d2demu.world.units import MetresPerSecond, Period, Share, to_micros


class _Walled(Mobility):
    within: AnyPlacement = Uniform()

    @field_validator("within")
    @classmethod
    def _be_a_rectangle(cls, within: Placement) -> Placement:
        if not isinstance(within, Uniform):
            raise ValueError('this model needs a rectangle, such as { model = "uniform", x = [0, 100], y = [0, 50] }.')
        return within


class Walk(_Walled):
    """A new uniform heading and speed at every step. With `correlation`, friends tend to head the same way."""

    speed: Speeds = (0.5, 1.5)
    step: Period = 10.0
    correlation: Share = 0.0

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if an agent starts outside the rectangle."""
        return _WalkMotion(self, crowd, origin) if self.speed[1] else Still(origin)


class GaussMarkov(_Walled):
    """Speed and heading as first-order autoregressions, in the form given by Camp, Boleng and Davies, "A Survey of
    Mobility Models for Ad Hoc Network Research". Both start in their steady state."""

    speed: MetresPerSecond = 1.0
    speed_sd: MetresPerSecond = 0.25
    heading_sd: Annotated[float, Field(ge=0, strict=True)] = 45.0
    """In degrees."""
    memory: Share = 0.75
    step: Period = 1.0

    def start(self, crowd: Crowd, origin: Floats) -> Motion:
        """Return the motion, or raise `InputError` if an agent starts outside the rectangle."""
        return _GaussMarkovMotion(self, crowd, origin)


class _Bouncing(PlannedLegs):
    """Legs that run on through the walls, into mirror images of the rectangle, and are folded back when looked at."""

    def __init__(self, model: _Walled, crowd: Crowd, origin: Floats, key: int) -> None:
        super().__init__(origin, key)
        assert isinstance(model.within, Uniform)
        self._low, self._high = np.array(model.within.extents(crowd.site)).T
        if (outside := ((origin < self._low) | (origin > self._high)).any(axis=1)).any():
            x, y = origin[outside][0]
            raise InputError(
                f"an agent is placed at [{x:g}, {y:g}], outside the rectangle that it is to move in. "
                "Change the group's placement, its mobility's `within`, or world.area."
            )

    def fold(self, points: Floats) -> Floats:
        size = self._high - self._low
        phase = (points - self._low) % np.where(size > 0, 2 * size, 1)
        folded: Floats = np.clip(self._low + np.minimum(phase, 2 * size - phase), self._low, self._high)
        return folded

    def positions(self, time_s: float) -> Floats:
        return self.fold(super().positions(time_s))

    def write_paths(self, times_us: Ints, xy: Floats) -> None:
        super().write_paths(times_us, xy)
        xy.T[:] = self.fold(xy.T)


class _Headings:
    """Each agent heads along z_i + c·Σ_j w_ij·z_j, where every agent has a new standard normal vector z each step.

    The sum is normal and isotropic, so a heading alone stays uniform. The vectors are keyed by agent id and not by
    group, so that friends in different groups share them too.
    """

    def __init__(self, crowd: Crowd, correlation: float) -> None:
        self._key = derive(crowd.site.seed, "walk headings")
        ties = [(row, agent, 1.0) for row, agent in enumerate(crowd.ids)]
        if correlation:
            ties += _scaled_ties(crowd, correlation)
        rows, others, self._weights = np.array(ties, dtype=np.float64).reshape(-1, 3).T
        self._rows = rows.astype(np.int64)
        self._agents, self._others = np.unique(others.astype(np.int64), return_inverse=True)

    def angles_rad(self, step: int) -> Floats:
        z = normal_pairs(*(keyed_uniform(self._key, self._agents, step, draw) for draw in (0, 1)))
        x, y = (np.bincount(self._rows, self._weights * z[self._others, axis]) for axis in (0, 1))
        angles: Floats = np.arctan2(y, x)
        return angles


def _scaled_ties(crowd: Crowd, correlation: float) -> list[tuple[int, int, float]]:
    social = crowd.site.social
    if social is None:
        raise InputError("`correlation` follows social ties, and the scenario has none. Add ties, or leave it out.")
    ties = [(row, *tie) for row, agent in enumerate(crowd.ids) for tie in social.ties_of(agent).items()]
    # Past a weight of 1 a friend would count for more than the agent itself, and the pair would drift apart again.
    scale = correlation / max([1.0, *(weight for _, _, weight in ties)])
    return [(row, other, weight * scale) for row, other, weight in ties]


class _WalkMotion(_Bouncing):
    def __init__(self, model: Walk, crowd: Crowd, origin: Floats) -> None:
        super().__init__(model, crowd, origin, crowd.key("walk"))
        self.mean_leg_s = model.step
        self._model = model
        self._headings = _Headings(crowd, model.correlation)

    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        # Left in a mirror image, an agent would head the opposite way from its friends.
        here = self.fold(here)
        length_m = between(self._model.speed, self.draw(rows, 0)) * self._model.step
        stride = polar(length_m, self._headings.angles_rad(int(self.number[0])))
        return Leg(here, here + stride, to_micros(self._model.step))


class _GaussMarkovMotion(_Bouncing):
    """Agents stay in the mirror images, so a wall reflects both the heading and the mean heading."""

    def __init__(self, model: GaussMarkov, crowd: Crowd, origin: Floats) -> None:
        super().__init__(model, crowd, origin, crowd.key("gauss_markov"))
        self.mean_leg_s = model.step
        self._model = model
        self._mean_heading_rad = 2 * np.pi * keyed_uniform(crowd.key("mean heading"), np.arange(crowd.count))
        self._deviations = np.zeros((crowd.count, 2))

    def next_leg(self, rows: Ints, here: Floats) -> Leg:
        model = self._model
        memory = model.memory if self.number[0] else 0.0
        noise = normal_pairs(self.draw(rows, 0), self.draw(rows, 1))
        self._deviations = memory * self._deviations + np.sqrt(1 - memory**2) * noise
        speed_mps = np.maximum(model.speed + model.speed_sd * self._deviations[:, 0], 0)
        heading_rad = self._mean_heading_rad + np.radians(model.heading_sd) * self._deviations[:, 1]
        return Leg(here, here + polar(speed_mps * model.step, heading_rad), to_micros(model.step))
