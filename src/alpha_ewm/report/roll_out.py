"""A running programme in words: the rule in force, and what its offers have delivered."""

from collections.abc import Iterator

from alpha_ewm.common.numerals import counted, percent
from alpha_ewm.evaluation.entries import Delivered, InForce
from alpha_ewm.report.brief import goals
from alpha_ewm.report.view import View

ANY_LOOK = "These intervals hold however often they are looked at, and so are wider than usual."
RIVALS = {"treat_none": "no programme", "lottery": "a lottery for the same places"}


def served(alpha: float) -> str:
    return "the average person" if alpha == 1 else goals([alpha])


def change_label(one: InForce) -> str:
    return {"first": "New", "kept": "Unchanged"}.get(one.action, "Changed")


def shift_sentence(one: InForce) -> str:
    if one.shift is None or not one.shift.changed:
        return ""
    shift, would = one.shift, "would give" if one.action == "kept" else "gives"
    moved = shift.changed - shift.gaining - shift.losing
    return (
        f"Version {one.challenger} {would} a place to {percent(shift.gaining, 1)} of people who "
        f"had none, and none to {percent(shift.losing, 1)} who had one."
        + f" Another {percent(moved, 1)} get another arm."
        * (moved > 1e-9)
    )


def delivery_sentence(view: View, one: Delivered) -> str:
    waiting = f"{counted(one.pending, 'applicant')} still await their outcomes."
    if not one.gains:
        return f"Nothing can be said yet of what the offers did: {waiting}"
    over = " and ".join(f"{view.gain(one.gains[k], one.alpha)} over {v}" for k, v in RIVALS.items())
    said = f"Among {counted(one.rows, 'applicant')}, the offers brought {served(one.alpha)} {over}."
    return f"{said} {waiting}" if one.pending else said


def delivery_paragraphs(view: View) -> Iterator[str]:
    known = [one for one in view.record.delivered if one.gains]
    for one in known or view.record.delivered[:1]:
        yield delivery_sentence(view, one)
    yield from [ANY_LOOK] * bool(known)


def years_described(view: View) -> str:
    """Whom the study's own figures are about, once it has offers."""
    names = [one.name for one in view.record.data.batches if one.seen]
    if not names:
        return ""
    span = f"batch {names[0]}" if len(names) == 1 else f"batches {names[0]} to {names[-1]}"
    return f"These figures describe the people of the trial and of the {span} together."
