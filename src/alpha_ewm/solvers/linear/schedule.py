"""How hard the climb works: its rounds, by the numbers of points and axes. Never by the clock."""

from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.solvers.linear.frames import unit_rows
from alpha_ewm.solvers.linear.rounds import Round

# Beyond this many points, or points × axes, there are fewer rivals and shorter walks.
FULL_EFFORT_POINTS = 10_000
FULL_EFFORT_NUMBERS = 200_000
# The bands narrow by this factor until they would hold fewer than FEWEST_NEAR points.
NARROWING = 3.5
FEWEST_NEAR = 40
HEAT = 0.7
# The most points that a direction is made to leave in place.
MOST_PINNED = 8


@dataclass(frozen=True)
class Effort:
    """For each kind of round: the rivals that enter it, and the steps that each takes."""

    broad: tuple[int, int]
    sharp: tuple[int, int]
    roaming: tuple[int, int]
    close: tuple[int, int]


FULL = Effort(broad=(20, 8), sharp=(6, 10), roaming=(4, 70), close=(3, 80))
QUICK = Effort(broad=(6, 6), sharp=(2, 6), roaming=(1, 64), close=(1, 50))


def plan_rounds(
    points: Floats, columns: Floats, effort: Effort, generator: np.random.Generator
) -> list[Round]:
    """Two rounds of gradient steps, then walks. `columns` are directions that move one weight."""
    axes, count = points.shape
    share = min(1.0, FULL_EFFORT_POINTS / count, FULL_EFFORT_NUMBERS / points.size)
    typical = axes**-0.5
    # Gradients find their way among many axes, where random lines do not.
    patience = max(1.0, axes / 6) ** 0.5
    no_lines = np.empty((0, axes))

    def blurred(size: tuple[int, int], band: float, widest: float, narrowest: float) -> Round:
        rivals, steps = max(1, round(size[0] * share)), round(size[1] * patience)
        widths = (widest * typical, narrowest * typical)
        return Round(rivals, band * typical, steps, *widths, no_lines, 0.0)

    def walk(rivals: float, band: float, directions: Floats, heat: float = HEAT) -> Round:
        return Round(max(1, round(rivals)), band, 0, 0.0, 0.0, directions, heat)

    rivals, lines = effort.roaming
    rounds = [
        blurred(effort.broad, 1 / typical + 1, 1.0, 0.25),
        blurred(effort.sharp, 0.8, 0.3, 0.08 * share**0.25),
        walk(rivals * share, 1.0, _lines(points, int(lines * share**0.5), 0.6, generator)),
        walk(1, 1.0, columns, heat=0.0),
    ]
    (entering, lines), band, kept = effort.close, 0.4 * share**0.25, share
    while len(rounds) == 4 or band * count > FEWEST_NEAR:
        rounds.append(
            walk(entering * kept, band * typical, _lines(points, lines, band / 5, generator))
        )
        band, kept = band / NARROWING, kept / 2
    return rounds


def work(rounds: list[Round], axes: int, count: int, limits: int) -> float:
    """Roughly the seconds that the rounds take for one row of rewards."""
    seconds = 0.0
    for plan in rounds:
        near = count * min(1.0, 0.8 * plan.band * axes**0.5)
        step = near * 0.3 * axes * (1 + limits / 2)
        line = near * (0.15 * axes + 1.2 * (1 + limits)) + 300
        whole = count * (0.3 * axes + 1)
        seconds += 1e-9 * plan.rivals * (plan.steps * step + len(plan.directions) * line + whole)
    outgrown_cache = 1 + 3 / (1 + 600_000 / (count * axes))
    return seconds * outgrown_cache + 2e-5 * len(rounds)


def _lines(points: Floats, lines: int, length: float, generator: np.random.Generator) -> Floats:
    """Random directions, most of which leave a few random points' scores as they are.

    Where features are discrete, such a direction moves the boundary within one group of people
    and leaves other groups alone, which a wholly random one almost never does.
    """
    axes, count = points.shape
    directions = generator.normal(size=(lines, axes))
    pinning = generator.random((lines, 1)) < 0.75
    pinned: list[Floats] = []
    for _ in range(min(axes - 1, MOST_PINNED)):
        rest = points.T[generator.integers(count, size=lines)]
        for earlier in pinned:
            rest -= earlier * (rest * earlier).sum(axis=1, keepdims=True)
        new = np.abs(rest).max(axis=1, keepdims=True) > 1e-9
        pinned.append(unit_rows(rest) * (new & pinning))
        directions -= pinned[-1] * (directions * pinned[-1]).sum(axis=1, keepdims=True)
    return unit_rows(directions) * length * np.exp(generator.uniform(-1, 1, size=(lines, 1)))
