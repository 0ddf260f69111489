"""Each rule judged by every criterion: as a long table, and as heat maps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from alpha_ewm.common.numbers import fixed, percent
from alpha_ewm.evaluation.entries import Cross
from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.table import Cell, Table
from alpha_ewm.results.view import View, criterion_label
from alpha_ewm.results.wording import class_label

# Losses below this percentage stay pale even when they are the largest in the map.
_FULL_SHADE_PERCENT = 10.0


@dataclass(frozen=True)
class _Judged:
    cross: Cross
    by: str
    learned_for: str
    alpha: float | None


def _judged(view: View) -> list[_Judged]:
    found = {
        (c.policy_class, c.criterion, c.policy_criterion): _Judged(
            c, c.criterion, c.policy_criterion, None
        )
        for c in view.record.cross_criteria
    }
    for c in view.record.cross_alpha:
        by, learned_for = f"alpha-{c.alpha:g}", f"alpha-{c.policy_alpha:g}"
        found[c.policy_class, by, learned_for] = _Judged(c, by, learned_for, c.alpha)
    alphas = {f"alpha-{alpha:g}": alpha for alpha in view.alphas}

    def rank(criterion: str) -> tuple[float, str]:
        return alphas.get(criterion, 2.0), criterion

    return sorted(
        (replace(entry, alpha=alphas.get(entry.by)) for entry in found.values()),
        key=lambda entry: (rank(entry.by), rank(entry.learned_for)),
    )


def cross_table(view: View) -> Table:
    rows = [
        [
            cells.text(cross.policy_class),
            cells.text(criterion_label(entry.by), entry.by),
            cells.text(criterion_label(entry.learned_for), entry.learned_for),
            cells.estimate(view, cross.held_out, entry.alpha),
            Cell(view.amount(cross.welfare, entry.alpha), {"": cross.welfare, "_se": cross.se}),
            replace(
                _loss(view, entry),
                values={"": cross.loss, "_se": cross.loss_se, "_pct": cross.loss_pct},
            ),
        ]
        for entry in sorted(_judged(view), key=lambda entry: entry.cross.policy_class)
        for cross in [entry.cross]
    ]
    columns = {
        "policy_class": "Class",
        "judged_by": "Judged by",
        "learned_for": "Learned for",
        "held_out_welfare": "Held-out welfare",
        "in_sample_welfare": "In-sample welfare",
        "in_sample_loss": "In-sample loss",
    }
    return Table("Each rule by each criterion", columns, rows, _loss_note(view))


def _loss(view: View, entry: _Judged) -> Cell:
    cross = entry.cross
    if entry.by == entry.learned_for:
        return cells.BLANK
    own = abs(cross.welfare + view.sign * cross.loss)
    if cross.loss_pct is None or own == 0:
        error = view.amount(cross.loss_se, entry.alpha)
        return Cell(view.amount(cross.loss, entry.alpha), note=f"SE {error}")
    return Cell(f"{fixed(cross.loss_pct, 1)}%", note=f"SE {fixed(100 * cross.loss_se / own, 1)}")


def _loss_note(view: View) -> str:
    return (
        "The loss is against the rule learned for the same criterion, with its standard error "
        "(SE). Where that rule's welfare is near or below zero a percentage means nothing, so the "
        f"loss is in {view.measure}, without a % sign."
    )


def _matrix(
    title: str, entries: list[_Judged], cell: Callable[[_Judged], Cell], note: str
) -> Table:
    found = {(entry.by, entry.learned_for): cell(entry) for entry in entries}
    criteria = list(dict.fromkeys(entry.by for entry in entries))
    columns = {"by": "Judged by"} | {
        name: "Rule for " + criterion_label(name).replace(" ", "\N{NO-BREAK SPACE}")
        for name in criteria
    }
    rows = [
        [cells.text(criterion_label(by)), *(found.get((by, of), cells.BLANK) for of in criteria)]
        for by in criteria
    ]
    return Table(title, columns, rows, note)


def _by_class(view: View) -> dict[str, list[_Judged]]:
    classes: dict[str, list[_Judged]] = {}
    for entry in _judged(view):
        classes.setdefault(entry.cross.policy_class, []).append(entry)
    return {name: entries for name, entries in classes.items() if len(entries) > 1}


def loss_maps(view: View) -> dict[str, Table]:
    """For each class with several rules, the in-sample loss from using another criterion's rule."""
    crosses = [entry.cross for entry in _judged(view)]
    most_percent = max([_FULL_SHADE_PERCENT, *(cross.loss_pct or 0 for cross in crosses)])
    most_units = max((max(c.loss, c.se) for c in crosses if c.loss_pct is None), default=0) or 1

    def cell(entry: _Judged) -> Cell:
        loss, in_percent = entry.cross.loss, entry.cross.loss_pct
        shade = loss / most_units if in_percent is None else in_percent / most_percent
        return replace(_loss(view, entry), shade=max(shade, 0), second_hue=in_percent is None)

    note = _loss_note(view)
    return {
        name: _matrix(f"In sample: loss from another {class_label(name)} rule", entries, cell, note)
        for name, entries in _by_class(view).items()
    }


def held_out_maps(view: View) -> dict[str, Table]:
    def cell(entry: _Judged) -> Cell:
        found = entry.cross.held_out
        error = view.amount(found.se, entry.alpha)
        return Cell(view.amount(found.welfare, entry.alpha), note=f"SE {error}")

    note = f"In {view.measure}, with standard errors (SE)."
    return {
        name: _matrix(f"Held out: welfare under each {class_label(name)} rule", entries, cell, note)
        for name, entries in _by_class(view).items()
    }


def agreement_maps(view: View) -> dict[str, Table]:
    maps = {}
    for alike in view.record.details.agreement:
        labels = {name: criterion_label(view.criterion(name)) for name in alike.names}
        rows = [
            [
                cells.text(label),
                *(
                    cells.BLANK if i == j else Cell(percent(share), shade=1 - share)
                    for j, share in enumerate(alike.shares[i])
                ),
            ]
            for i, label in enumerate(labels.values())
        ]
        maps[alike.policy_class] = Table(
            f"People whom two {class_label(alike.policy_class)} rules assign alike",
            {"by": "Learned for"} | labels,
            rows,
            "The darker the cell, the more the two rules differ.",
        )
    return maps
