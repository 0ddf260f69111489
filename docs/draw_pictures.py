"""Draws the pictures of the worked study, from the same simulated rows."""

from pathlib import Path

import alpha_ewm
from alpha_ewm.simulation.demo import DEMO_OPTIONS, demo_frame

FOLDER = Path(__file__).with_name("pictures")
PICTURES = {
    "answer": "answer-0.25-region",
    "ranks": "quantile-gains-answers",
    "curve": "curve-ranking-0.25",
}

if __name__ == "__main__":
    options = DEMO_OPTIONS | {"alphas": [0.25, 1], "bootstrap": 0}
    figures = alpha_ewm.learn(demo_frame(rows=6000), **options).plots(*PICTURES.values())
    for file, name in PICTURES.items():
        figures[name].savefig(FOLDER / f"{file}.png", dpi=130)
