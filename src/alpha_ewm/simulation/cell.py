"""A cell of a Monte Carlo study: a design, a sample size and the options of the method."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from alpha_ewm.common import __version__
from alpha_ewm.simulation.design import Design
from alpha_ewm.simulation.designs import built_in_design
from alpha_ewm.simulation.twin.saved_twin import TwinDesign, load_twin, twin_identity
from alpha_ewm.study import Study


@dataclass(frozen=True)
class SimulationCell:
    """Small enough to send to a worker, which opens the design for itself."""

    source: str | Path
    """A built-in design's name, or the Path of a twin's folder."""
    rows: int
    options: dict[str, Any] = field(default_factory=dict)
    """Study options, on top of the design's own."""
    seed: int = 0

    @property
    def design(self) -> Design:
        if isinstance(self.source, Path):
            return _open_twin(self.source, twin_identity(self.source))
        return built_in_design(self.source)

    @cached_property
    def study(self) -> Study:
        return Study.of(**self.design.options | self.options | {"threads": 1})

    @cached_property
    def truth_key(self) -> str:
        """Shared by the cells that differ only in size or seed."""
        return _digest(__version__, self.design.identity, self.study.model_dump(mode="json"))

    @cached_property
    def key(self) -> str:
        return _digest(self.truth_key, self.rows, self.seed)

    def seeds(self, replication: int) -> tuple[int, int]:
        """For the data and for the method. They ignore the options, so comparisons are paired."""
        data, method = np.random.SeedSequence([self.seed, self.rows, replication]).generate_state(2)
        return int(data), int(method) // 2


@lru_cache(maxsize=2)
def _open_twin(folder: Path, identity: str) -> TwinDesign:
    """`identity` keeps a twin that was trained again from being taken for the old one."""
    return load_twin(folder)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
