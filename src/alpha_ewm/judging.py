"""The order of the steps when a saved rule is judged: those of `pipeline`, without a search."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from alpha_ewm.checks.saved_rule import hold_out_requirements, untied_requirements
from alpha_ewm.data import reading
from alpha_ewm.data.encoding import feature_values
from alpha_ewm.data.features import Features
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.table import Table
from alpha_ewm.errors import ColumnError
from alpha_ewm.evaluation.entries import Evaluated
from alpha_ewm.evaluation.rules import rules_with
from alpha_ewm.nuisances.models import DEFAULT_MODELS, Models
from alpha_ewm.pipeline import Analysis, Steps, defend, score_sample
from alpha_ewm.policies.policy import Policy, counted_notices, read_rows, remembering
from alpha_ewm.results.assembling import Evidence
from alpha_ewm.results.comparing import is_same_outcome, measure_drift, origin_requirements
from alpha_ewm.results.origin import origin_of
from alpha_ewm.search.trimmed import describe_trimmed
from alpha_ewm.study import Study
from alpha_ewm.study.settings import InferenceSettings, PolicySettings, ReadSettings


@dataclass(frozen=True)
class Saved:
    policy: Policy
    rows: pd.DataFrame
    """The table's rows, in the rule's columns and as the rule reads them."""
    warnings: tuple[str, ...]


def read_with(
    policy: Policy, settings: ReadSettings, frame: pd.DataFrame | None = None
) -> tuple[Table, Saved]:
    with reading.open_data(settings, frame) as raw:
        table = reading.table_of(raw, settings, frame)
        try:
            rows, warnings = read_rows(policy, raw, settings.options)
        except ColumnError as error:
            start = f'the rule "{policy.name}" cannot be applied:'
            raise ColumnError(f"{start} {error}", f"{start} {error.summary}") from None
    return table, Saved(policy, rows, warnings)


def judge(
    saved: Saved,
    sample: Sample,
    study: Study,
    steps: Steps,
    job: str,
    models: Models = DEFAULT_MODELS,
) -> Analysis:
    policy, origin = saved.policy, origin_of(saved.policy)
    used = sorted(policy.rule.used())
    values, notices = feature_values(saved.rows.take(sample.rows), policy.features, set(used))
    chance = np.asarray(policy.rule.chance(values), dtype=np.float64)
    features = Features(tuple(policy.features[at] for at in used), values[:, used])
    remarks = (*sample.warnings, *saved.warnings, *counted_notices(notices, len(sample)))
    sample = replace(sample, warnings=tuple(dict.fromkeys(remarks)))

    checks = steps.check("hold-out", hold_out_requirements(sample, chance), [])
    scores, checks = score_sample(sample, study, steps, models, checks)
    chance = chance[..., np.isin(sample.rows, scores.sample.rows)]
    drift = measure_drift(origin, sample, features)
    requirements = list(origin_requirements(origin, sample, drift))
    requirements += untied_requirements(sample, scores.sample, chance, scores.grid.propensity)
    checks = steps.check("origin", requirements, checks)

    rules, own = rules_with(policy, chance, study.alphas, scores, PolicySettings.of(study))
    held_out = steps.held_out(rules, scores, InferenceSettings.of(study))
    hidden = defend([own], rules, scores, study, steps)
    evidence = Evidence(rules, held_out, hidden, describe_trimmed(sample, scores.sample))
    evaluated = Evaluated(
        name=policy.name,
        policy_class=policy.policy_class,
        alpha=policy.alpha,
        constraints=held_out[policy.name, rules.criteria[0]].constraints,
        promises=origin.promises if origin and is_same_outcome(origin, study) else (),
        rows_learned_on=origin.rows if origin else None,
        drift=drift,
    )
    record = steps.assemble(study, job, scores, checks, evidence)
    policies = {one.name: remembering(one.policy, sample.memory) for one in rules.baselines}
    record = record.model_copy(update={"evaluated": evaluated})
    return Analysis(record, policies | {policy.name: policy}, {}, scores)
