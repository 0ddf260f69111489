"""The sample: the rows of a study as arrays, ready for the method."""

from dataclasses import dataclass, replace

import numpy as np

from alpha_ewm.common.arrays import ArmCodes, Flags, Floats, Indices
from alpha_ewm.data.features import Features
from alpha_ewm.data.summary import DataSummary
from alpha_ewm.study.settings import Roles


@dataclass(frozen=True)
class Sample:
    roles: Roles
    outcome: Floats
    """Higher is better: the user's outcome times `roles.sign`."""
    arm: ArmCodes
    weights: Floats
    """Positive, with mean one."""
    clusters: Indices | None
    """A code for each row. The codes need not be consecutive."""
    propensity: Floats | None
    """Stated, from a column or from the strata; None when it is to be estimated."""
    covariates: Features
    features: Features
    """What the rules may use."""
    incumbents: dict[str, Flags]
    groups: Features | None
    """One category column, without missing values."""
    rows: Indices
    """The position of each row in the table that was read."""
    summary: DataSummary
    warnings: tuple[str, ...] = ()
    ids: Indices | None = None
    """A code for each id, which is -1 where the id is blank."""

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def treated(self) -> Flags:
        return self.arm > 0

    def units(self) -> Indices:
        """The independent unit of each row, numbered from zero: its cluster, or else itself."""
        if self.clusters is None:
            return np.arange(len(self))
        return np.unique(self.clusters, return_inverse=True)[1]

    def take(self, rows: Flags | Indices) -> "Sample":
        weights, covariates = self.weights[rows], self.covariates.take(rows)
        return replace(
            self,
            outcome=self.outcome[rows],
            arm=self.arm[rows],
            weights=weights / weights.mean(),
            clusters=None if self.clusters is None else self.clusters[rows],
            propensity=None if self.propensity is None else self.propensity[rows],
            covariates=covariates,
            features=covariates if self.features is self.covariates else self.features.take(rows),
            incumbents={name: flags[rows] for name, flags in self.incumbents.items()},
            groups=None if self.groups is None else self.groups.take(rows),
            rows=self.rows[rows],
            summary=self.summary.model_copy(update={"rows_used": len(weights)}),
            ids=None if self.ids is None else self.ids[rows],
        )
