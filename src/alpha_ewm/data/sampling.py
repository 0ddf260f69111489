"""From the table that was read to the sample that the method uses, counting every row left out."""

import numpy as np
import pandas as pd

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.arms import Arms, find_arms
from alpha_ewm.data.encoding import Place, build_features
from alpha_ewm.data.roles import (
    read_groups,
    read_incumbent,
    read_labels,
    read_weights,
    refuse_clashing_roles,
)
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.summary import (
    NO_OUTCOME,
    NO_TREATMENT,
    OTHER_ARM,
    ZERO_WEIGHT,
    DataSummary,
    LeftOut,
)
from alpha_ewm.data.table import Table
from alpha_ewm.study.settings import Roles


def build_sample(table: Table, roles: Roles) -> Sample:
    """Refuses bad options and unusable cells. Whether the rows suffice is left to the checks."""
    frame = table.frame
    refuse_clashing_roles(frame, roles)
    arms = find_arms(frame[roles.treatment], table.codes.get(roles.treatment, {}), roles)
    outcome = frame[roles.outcome].to_numpy()
    in_arms = arms.treated | arms.control
    complete = in_arms & ~np.isnan(outcome)
    weights = np.ones(len(frame))
    if roles.weights is not None:
        weights = read_weights(frame[roles.weights], complete, table.place)
    rows = np.flatnonzero(complete & (weights > 0))
    left_out = _count_left_out(
        arms,
        {
            NO_TREATMENT: arms.blank,
            OTHER_ARM: ~in_arms & ~arms.blank,
            NO_OUTCOME: in_arms & ~complete,
            ZERO_WEIGHT: complete & (weights == 0),
        },
    )

    def place(position: int) -> str:
        return table.place(int(rows[position]))

    used = frame if len(rows) == len(frame) else frame.take(rows)
    treated, weights = arms.treated[rows], _with_mean_one(weights[rows])
    covariates = features = build_features(used, roles.covariates, place, table.codes)
    if roles.policy_features not in ((), roles.covariates):
        features = build_features(used, roles.policy_features, place, table.codes)
    clusters = None
    if roles.cluster is not None:
        clusters = read_labels(used[roles.cluster], "cluster", place)
    return Sample(
        roles=roles,
        outcome=roles.sign * outcome[rows] + 0.0,  # adding zero turns -0 into 0
        arm=treated.astype(np.int8),
        weights=weights,
        clusters=clusters,
        propensity=_known_propensity(used, treated, weights, roles, place),
        covariates=covariates,
        features=features,
        incumbents={name: read_incumbent(used[name], place) for name in roles.incumbents},
        groups=None if roles.groups is None else read_groups(used[roles.groups]),
        rows=rows,
        summary=DataSummary(
            source=table.source,
            digest=table.digest,
            rows_read=len(frame),
            rows_used=len(rows),
            left_out=left_out,
            columns=table.columns,
            treated_value=arms.treated_value,
            control_value=arms.control_value,
        ),
        warnings=(*table.warnings, *(entry.sentence(len(frame)) for entry in left_out)),
        ids=None if roles.id is None else pd.factorize(used[roles.id])[0].astype(np.int64),
    )


def _count_left_out(arms: Arms, reasons: dict[str, Flags]) -> tuple[LeftOut, ...]:
    entries = []
    for reason, rows in reasons.items():
        treated, control = int((rows & arms.treated).sum()), int((rows & arms.control).sum())
        if treated + control:
            entries.append(
                LeftOut(reason=reason, rows=treated + control, treated=treated, control=control)
            )
        elif rows.any():
            entries.append(LeftOut(reason=reason, rows=int(rows.sum())))
    return tuple(entries)


def _with_mean_one(weights: Floats) -> Floats:
    if len(weights) == 0:
        return weights
    scaled = weights / weights.max()  # so that the sum cannot overflow
    return scaled / scaled.mean()


def _known_propensity(
    used: pd.DataFrame, treated: Flags, weights: Floats, roles: Roles, place: Place
) -> Floats | None:
    if isinstance(roles.propensity, float):
        return np.full(len(used), roles.propensity)
    if roles.propensity_column is not None:
        return used[roles.propensity_column].to_numpy(copy=True)
    if roles.strata is None:
        return None
    strata = read_labels(used[roles.strata], "stratum", place)
    return (np.bincount(strata, weights * treated) / np.bincount(strata, weights))[strata]
