"""The paper's Figure 1: what each welfare criterion does to the distribution of outcomes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from alpha_ewm.common.arrays import Floats
from alpha_ewm.simulation.designs import ILLUSTRATIVE
from alpha_ewm.simulation.drawing import COLOURS, panels

_OUTCOMES = np.linspace(-2, 42, 2201)
_STEPS = 1000


def _tail_mean(shares: Floats, alpha: float) -> float:
    return _OUTCOMES[0] + np.trapezoid(np.maximum(1 - shares / alpha, 0), _OUTCOMES)


def _gini_welfare(shares: Floats) -> float:
    return _OUTCOMES[0] + np.trapezoid((1 - shares) ** 2, _OUTCOMES)


_CRITERIA: dict[str, Callable[[Floats], float]] = {
    **{f"α = {alpha:g}": partial(_tail_mean, alpha=alpha) for alpha in (0.1, 0.25, 0.5, 0.8)},
    "mean": partial(_tail_mean, alpha=1),
    "Gini": _gini_welfare,
    "0.1-quantile": lambda shares: float(np.interp(0.1, shares, _OUTCOMES)),
}
_PANELS = {
    "Four criteria": ("mean", "Gini", "0.1-quantile", "α = 0.1"),
    "The worst-off share α": ("mean", "α = 0.8", "α = 0.5", "α = 0.1"),
}


@dataclass(frozen=True)
class Illustration:
    """Rules of the form "treat if x ≤ c", judged by integration and so without sampling error."""

    @cached_property
    def rules(self) -> pd.DataFrame:
        """Each criterion's best cut-off c, and its welfare by that criterion."""
        rows = []
        for name, criterion in _CRITERIA.items():
            welfare = [criterion(shares) for shares in self._distributions]
            rows.append((name, np.argmax(welfare) / _STEPS, max(welfare)))
        return pd.DataFrame(rows, columns=["criterion", "cutoff", "welfare"])

    def figure(self) -> Figure:
        cutoffs = self.rules.set_index("criterion")["cutoff"]
        figure, axes = panels(len(_PANELS), columns=2, width=5.4)
        for panel, (title, names) in zip(axes, _PANELS.items(), strict=True):
            for name, colour in zip(names, COLOURS, strict=False):
                density = np.gradient(self._distributions[round(cutoffs[name] * _STEPS)], _OUTCOMES)
                panel.plot(
                    _OUTCOMES, density, color=colour, label=f"{name}: x ≤ {cutoffs[name]:.2f}"
                )
            panel.set(title=title, xlabel="outcome under the best rule", ylabel="density")
            panel.set(xlim=(15, 30), ylim=(0, None))
            panel.legend(frameon=False, title="criterion: who is treated")
        return figure

    @cached_property
    def _distributions(self) -> Floats:
        """The distribution function of the outcome, for each cut-off from 0 to 1."""
        laws = ILLUSTRATIVE.laws(pd.DataFrame({"x": (np.arange(_STEPS) + 0.5) / _STEPS}))
        control, treated = (np.array([law.share_below(y) for y in _OUTCOMES]).T for law in laws)
        changes = np.vstack([np.zeros(len(_OUTCOMES)), (treated - control).cumsum(axis=0)])
        return control.mean(axis=0) + changes / _STEPS
