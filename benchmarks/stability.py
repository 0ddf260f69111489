"""How often does the recommendation change with the seed alone? The data stay the same.

python benchmarks/stability.py --jtpa KT_JTPA.csv
"""

import argparse
import json
from collections import Counter

import numpy as np
import pandas as pd

from alpha_ewm import Study, learn
from alpha_ewm.common.progress import track
from alpha_ewm.simulation.demo import DEMO_OPTIONS, demo_frame
from alpha_ewm.simulation.output import markdown_table
from alpha_ewm.simulation.paper.jtpa import jtpa_study


def stability(name, frame, study, seeds):
    records = []
    with track(f"{name}, repeats = {study.repeats}", seeds) as advance:
        for seed in range(seeds):
            records.append(learn(frame, study=study, seed=seed).record)
            advance()
    for position, alpha in enumerate(study.alphas):
        choices = Counter(record.recommended[position].name for record in records).most_common()
        held = [next(r.held_out for r in record.policies if r.alpha == alpha) for record in records]
        spread, se = np.std([h.welfare for h in held], ddof=1), np.mean([h.se for h in held])
        yield {
            "data": name,
            "repeats": str(study.repeats),
            "α": f"{alpha:g}",
            "recommended": ", ".join(f"{choice} × {count}" for choice, count in choices),
            "changes": f"{seeds - choices[0][1]} of {seeds}",
            "seed spread of held-out welfare ÷ its SE": f"{spread / se:.2f}" if se else "–",
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jtpa", help="the paper's JTPA file; without it, the demo alone")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--repeats", type=int, nargs="+", default=[1, 5])
    parser.add_argument("--options", default="{}", help="study options, as JSON")
    arguments = parser.parse_args()
    options = {"bootstrap": 0} | json.loads(arguments.options)
    studies = {"demo": (demo_frame(), Study.of(**DEMO_OPTIONS))}
    if arguments.jtpa:
        studies["JTPA"] = None, jtpa_study(arguments.jtpa)
    rows = [
        row
        for name, (frame, study) in studies.items()
        for repeats in arguments.repeats
        for row in stability(name, frame, study.but(repeats=repeats, **options), arguments.seeds)
    ]
    print(markdown_table(pd.DataFrame(rows)))
    print("\nA change is a seed whose recommendation is not the commonest one.")


if __name__ == "__main__":
    main()
