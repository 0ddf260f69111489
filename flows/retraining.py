"""Learn on refreshed data, and change the rule in force only where the evidence says so."""

from collections.abc import Sequence
from dataclasses import dataclass

from alpha_ewm.checks.outcome import Check, ChecksFailedError
from alpha_ewm.checks.profile import profile_sample
from alpha_ewm.common.progress import track
from alpha_ewm.data_checks.validating import Validator
from alpha_ewm.flows.learning import Learned, learn_from
from alpha_ewm.flows.study_flow import study_flow
from alpha_ewm.results.naming import results_folder, study_name
from alpha_ewm.retraining.basis import basis_of, fingerprint
from alpha_ewm.retraining.deciding import decide
from alpha_ewm.retraining.history import Decision
from alpha_ewm.retraining.key import row_key
from alpha_ewm.retraining.ledger import Ledger
from alpha_ewm.retraining.naming import require_retrainable
from alpha_ewm.retraining.reasons import UNCHANGED
from alpha_ewm.study import Study
from alpha_ewm.study.settings import ReadSettings, RetrainSettings, SampleSettings
from alpha_ewm.tasks.promoting import carry_out, describe_decisions, register_challenger
from alpha_ewm.tasks.reading import build_sample, read_for_champions
from alpha_ewm.tasks.recording import recording, refusals_on_record
from alpha_ewm.tasks.refreshing import (
    check_refresh,
    fetch_champions,
    meet_champions,
    read_histories,
)
from alpha_ewm.tasks.step import announce, step
from alpha_ewm.tasks.tracking.memory import remember_data
from alpha_ewm.tasks.tracking.study_lock import study_lock

_ACCEPT = (
    "The rule in force stays. If these changes are meant, "
    "run `alpha-ewm retrain` once with --accept-changes."
)


@dataclass(frozen=True)
class Retrained:
    learned: Learned
    decisions: tuple[Decision, ...]


@study_flow
def retrain(study: Study, accept_changes: bool = False) -> Retrained | None:
    """None if the data, the options and the version are those of the last retrain."""
    require_retrainable(study)
    name, key = study_name(study), row_key()
    with study_lock(name):
        histories = read_histories(name, study.alphas)
        in_force = fetch_champions({alpha: histories[alpha] for alpha in study.alphas})
        with refusals_on_record(study):
            table, rows = read_for_champions(ReadSettings.of(study), in_force)
        mark = fingerprint(table.digest, study, key)
        # By α: a run that was killed between two decisions leaves the others due.
        due = {a: histories[a] for a in study.alphas if not histories[a].is_current(mark)}
        if not due:
            announce(f"decisions-{name}", UNCHANGED)
            return None

        with recording(_in_new_folder(study), table.digest, Validator(), goes_on=True) as run:
            sample = build_sample(table, SampleSettings.of(study))
            frame = table.frame.take(sample.rows)
            champions, checks = meet_champions(frame, sample, due, in_force, rows, key)
            checks += check_refresh(frame, sample, list(histories.values()), run.validator, key)
            notes = _accept(checks, accept_changes)

            learned = learn_from(sample, run, "retrain")
            remember_data(run.run_id, Ledger.of(frame, sample.roles, key), profile_sample(sample))
            settings = RetrainSettings.of(study)
            with track("Testing the challengers", 1):
                rulings = step("promotion gate")(decide)(
                    settings, frame, sample, learned.results, learned.scores, due, champions
                )
            basis = basis_of(run.run_id, mark, sample, settings.search.constraints)
            decisions = tuple(
                register_challenger(due[alpha], ruling.noting(notes), basis)
                for alpha, ruling in rulings.items()
            )
            # Last, so that no rule comes into force before all that explains it is stored.
            for history, decision in zip(due.values(), decisions, strict=True):
                carry_out(decision, history)

    link = f"[Open the run in MLflow]({learned.link})"
    announce(f"decisions-{name}", f"{describe_decisions(decisions)}\n\n{link}")
    return Retrained(learned, decisions)


def _accept(checks: Sequence[Check], anyway: bool) -> list[str]:
    """The messages to keep with the decisions. A failed check stops the run."""
    failed = [check for check in checks if not check.passed]
    if not anyway and any(check.severity == "error" for check in failed):
        remedy = Check(name="changes_accepted", passed=False, severity="error", message=_ACCEPT)
        raise ChecksFailedError([*checks, remedy])
    return [("Accepted: " if one.severity == "error" else "") + one.message for one in failed]


def _in_new_folder(study: Study) -> Study:
    """Each retrain keeps its own results, so `out` names the folder that holds them all."""
    if study.out is None:
        return study
    return study.but(out=study.out / results_folder(study.but(out=None)).name)
