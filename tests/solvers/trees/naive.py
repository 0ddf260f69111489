"""Small problems, and every tree on them by brute force."""

from itertools import combinations

import numpy as np

from alpha_ewm.data.features import Factor, Feature, Features
from alpha_ewm.policies.base import LIMIT_SLACK, Limits
from alpha_ewm.solvers.trees.tree_search import build_solver
from alpha_ewm.study.option_groups import RuleOptions


def as_features(values, kinds=None):
    values = np.asarray(values, dtype=float)
    specs = []
    for index, column in enumerate(values.T):
        kind, known = kinds[index] if kinds else "number", np.nan_to_num(column)
        levels = range(int(known.max()) + 1) if kind == "category" else ()
        specs.append(
            Feature(
                name=f"x{index}",
                kind=kind,
                factors=(Factor(column=f"x{index}"),),
                levels=tuple(f"L{level}" for level in levels),
                low=known.min(),
                high=known.max(),
                fill=known[0],
                has_missing=bool(np.isnan(column).any()),
            )
        )
    return Features(tuple(specs), values)


def mixed_features(rng, rows):
    """One to three features: continuous, tied or categories, some with missing values."""
    makers = [
        ("number", lambda: rng.normal(size=rows)),
        ("number", lambda: rng.integers(rng.integers(1, 6), size=rows).astype(float)),
        ("category", lambda: rng.integers(rng.integers(2, 6), size=rows).astype(float)),
    ]
    chosen = [makers[index] for index in rng.integers(3, size=rng.integers(1, 4))]
    columns = [make() for _, make in chosen]
    for column in columns:
        column[rng.random(rows) < rng.choice([0, 0.25])] = np.nan
    return as_features(np.column_stack(columns), [kind for kind, _ in chosen])


def budget_of(share, weights):
    return Limits(("budget",), (weights / weights.sum())[None], np.array([share]))


def parity_of(group, gap):
    difference = group / group.sum() - ~group / (~group).sum()
    return Limits(("parity", "parity"), np.array([difference, -difference]), np.full(2, gap))


def solve_tree(features, reward, limits=None, **options):
    return build_solver(features, RuleOptions(**options), limits).solve(reward[None])[0]


def every_question(features):
    answers = []
    for spec, column in zip(features.specs, features.values.T, strict=True):
        missing = np.isnan(column)
        distinct = np.unique(column[~missing])
        if spec.kind == "category":
            subsets = (s for size in range(len(distinct)) for s in combinations(distinct, size + 1))
            known = [np.isin(column, subset) for subset in subsets]
        else:
            known = [column <= value for value in distinct]
        answers += known + [answer | missing for answer in known]
    table = np.array(answers, dtype=bool).reshape(-1, len(features.values))
    return np.unique(table ^ table[:, :1], axis=0)  # A question and its opposite count once.


def brute_force(features, reward, depth, min_leaf=1, limits=None):
    """The best total and the fewest questions that reach it, or None if no tree is allowed."""
    questions = every_question(features)
    limits = limits or Limits((), np.empty((0, len(reward))), np.empty(0))
    amounts = np.column_stack([reward, limits.costs.T])

    def allowed(rows):
        sizes = (questions & rows).sum(axis=1)
        return questions[(sizes >= min_leaf) & (rows.sum() - sizes >= min_leaf)]

    def stumps(rows):
        """A row for each: the reward, the costs and the number of questions."""
        asked = allowed(rows)
        treated = np.vstack([rows & False, rows, asked & rows, ~asked & rows])
        return np.column_stack([treated @ amounts, np.arange(len(treated)) > 1])

    everyone = np.ones(len(reward), dtype=bool)
    trees = [stumps(everyone)]
    for root in allowed(everyone) if depth == 2 else ():
        pairs = (stumps(root)[:, None] + stumps(~root)).reshape(-1, amounts.shape[1] + 1)
        pairs[:, -1] += 1
        trees.append(pairs)
    table = np.vstack(trees)
    table = table[(table[:, 1:-1] <= limits.bounds + LIMIT_SLACK).all(axis=1)]
    if not len(table):
        return None
    best = table[:, 0].max()
    return best, int(table[table[:, 0] >= best - 1e-11, -1].min())
