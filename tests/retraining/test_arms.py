"""Several arms with a limit on spending, through the flow, the store and the gate."""

import pandas as pd

from tests.flows.studies import families, store_of
from tests.retraining.programme import Programme
from tests.services import alpha_ewm
from tests.trials import THREE, three_arms


def test_a_champion_among_three_arms_falls_when_the_arms_swap_roles(workplace, without_report):
    options = THREE | {"covariates": ["x", "z"], "alphas": [1], "costs": [1, 2], "spend": 1.2}
    programme = Programme(workplace, candidate="answer", **options)

    def retrain(rows, sign):
        number = len(programme.cohorts)
        frame = three_arms(rows, seed=number).rename(index=lambda row: f"{number}-{row}")
        programme.cohorts.append(frame.assign(x=sign * frame["x"]).reset_index(names="person"))
        programme.frame.to_csv(programme.data, index=False)
        programme.retrain()
        programme.cohorts[0].to_csv("in.csv", index=False)
        flags = ["--out", "out.csv", "--overwrite", "--slots", 100]
        outcome = alpha_ewm("assign", "models:/scheme-alpha-1@champion", "in.csv", *flags)
        assert outcome.status == 0, outcome.err
        offers = pd.read_csv("out.csv")
        assert (offers["treat"] > 0).sum() == 100
        return offers.groupby("arm")["x"].mean()

    first = retrain(400, 1)
    assert first["class"] < 0 < first["cash"]
    second = retrain(2500, -1)
    assert second["cash"] < 0 < second["class"]
    assert programme.actions(1)[-1] == "promoted"

    _, children = families(store_of(workplace), "scheme")[-1]
    [answer] = [run.data.metrics for run in children if "answer_alpha" in run.data.params]
    assert 1 < answer["share/cash"] + 2 * answer["share/class"] <= 1.2 + 1e-9
