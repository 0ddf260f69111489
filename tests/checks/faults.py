"""Ways to break a valid study, each with the check that must catch it and words it must say."""

import numpy as np

from tests.checks.trials import trial

BASE = trial()
ROW = np.arange(len(BASE))
NOISE = np.random.default_rng(1).random(len(BASE))
CHOSEN = (BASE.age > 41) ^ (NOISE < 0.25)
CHANCE = np.where(BASE.age > 41, 0.75, 0.25)

ERRORS = {
    "all treated": ("both_arms", "no control rows", BASE.assign(d=1), {}),
    "all control": ("both_arms", "no treated rows", BASE.assign(d="no"), {}),
    "one unknown code": ("both_arms", "no control rows", BASE.assign(d=2), {}),
    "named arm absent": ("both_arms", 'value "1"', BASE.assign(d=0), {"treated": 1, "control": 0}),
    "no outcomes": ("both_arms", "no outcome: 600", BASE.assign(y=np.nan), {"cluster": "school"}),
    "no treatments": ("both_arms", "no treatment", BASE.assign(d=np.nan), {"strata": "region"}),
    "no weight": (
        "both_arms",
        "zero weight",
        BASE.assign(w=0),
        {"weights": "w", "groups": "region"},
    ),
    "infinite": ("outcome_finite", "1 of 600", BASE.assign(y=BASE.y.where(ROW > 0, np.inf)), {}),
    "constant": ("outcome_varies", "constant", BASE.assign(y=3), {}),
    "minute": ("outcome_scale", "Rescale", BASE.assign(y=BASE.y * 1e-200), {}),
    "one weight": (
        "weight_shared",
        "One row",
        BASE.assign(w=np.where(ROW, 1, 1e20)),
        {"weights": "w"},
    ),
    "three treated": ("arms_in_folds", '"folds" to 3', BASE.assign(d=ROW < 3), {}),
    "few clusters": ("arms_in_folds", "clusters", trial(clusters=6), {"cluster": "school"}),
    "thin tail": ("tail_rows", "α = 0.01 (6 rows)", BASE, {"alphas": "0.01,1"}),
    "thin quantile": ("tail_rows", "quantile 0.99", BASE, {"quantiles": "0.99"}),
    "thin arm": ("tail_rows_by_arm", "arm's 7 rows", BASE.assign(d=ROW < 7), {}),
    "empty covariate": ("covariates_present", '"age"', BASE.assign(age=np.nan), {}),
    "cutoff": ("covariate_support", '"age" (100.0%', BASE.assign(d=BASE.age > 41), {}),
    "cutoff, few rows": ("covariate_support", '"age"', BASE.assign(d=BASE.age > 41)[:100], {}),
    "untreated region": (
        "covariate_support",
        '"region"',
        BASE.assign(d=BASE.d * (BASE.region != "west")),
        {},
    ),
    "measured on the treated": (
        "covariate_support",
        '"income"',
        BASE.assign(income=BASE.income.where(BASE.d == 1)),
        {"propensity": 0.5},
    ),
    "policy feature": (
        "covariate_support",
        '"hours"',
        BASE.assign(hours=BASE.d * NOISE),
        {"propensity": 0.5, "policy_features": "hours"},
    ),
    "wrong propensity": ("propensity_matches_share", "0.667", BASE, {"propensity": "2/3"}),
    "wrong within sites": (
        "propensity_matches_share",
        "0.750",
        BASE.assign(school=ROW % 20),
        {"propensity": 0.75, "cluster": "school"},
    ),
    "percentages": ("propensity_range", "600 of 600", BASE.assign(e=50), {"propensity": "e"}),
    "certain": (
        "propensity_range",
        "1 of 600",
        BASE.assign(e=np.where(ROW, 0.5, 1)),
        {"propensity": "e"},
    ),
    "blank propensity": (
        "propensity_present",
        "1 of 600",
        BASE.assign(e=np.where(ROW, 0.5, np.nan)),
        {"propensity": "e"},
    ),
    "reversed propensity": (
        "propensity_calibrated",
        '"e"',
        BASE.assign(d=CHOSEN, e=1 - CHANCE),
        {"propensity": "e"},
    ),
}

WARNINGS = {
    "missing code": (
        "outcome_not_wild",
        "60 of 600",
        BASE.assign(y=BASE.y.where(ROW >= 60, -9999)),
        {},
    ),
    "constant covariate": ("covariates_vary", '"age"', BASE.assign(age=30), {}),
    "numeric id": ("covariates_not_ids", '"school"', BASE, {"covariates": "age,school"}),
    "text id": ("covariates_not_ids", '"region"', BASE.assign(region=[f"p{i}" for i in ROW]), {}),
    "take-up": (
        "treatment_not_given_away",
        '"age"',
        BASE.assign(age=BASE.d ^ (NOISE < 0.02)),
        {},
    ),
    "outcome in logs": (
        "outcome_not_given_away",
        '"income"',
        BASE.assign(income=np.exp(BASE.y)),
        {},
    ),
    "repeated ids": ("ids_unique", "300 of them", BASE.assign(school=ROW // 2), {"id": "school"}),
    "attrition": (
        "even_attrition",
        "0.0% of controls",
        BASE.assign(y=BASE.y.mask((BASE.d == 1) & (NOISE < 0.2))),
        {},
    ),
    "selective loss": ("attrition_random", '"age"', BASE.assign(y=BASE.y.mask(CHOSEN)), {}),
    "bad join": ("rows_not_repeated", "200 of 800", BASE.iloc[np.arange(800) % 600], {}),
    "column misses a cause": (
        "assignment_random",
        '"age"',
        BASE.assign(d=CHOSEN, e=0.49 + 0.02 * (ROW % 2)),
        {"propensity": "e"},
    ),
    "strata miss a cause": (
        "assignment_random",
        '"age"',
        BASE.assign(d=CHOSEN),
        {"strata": "region"},
    ),
    "small tail": ("tail_precision", "α = 0.05", BASE, {"alphas": "0.05"}),
    "uneven weights": (
        "tail_precision",
        "α = 0.25",
        BASE.assign(w=np.where(ROW < 10, 100, 1)),
        {"weights": "w"},
    ),
    "few clusters": ("enough_clusters", '"school"', trial(clusters=24), {"cluster": "school"}),
    "rare category": (
        "categories_in_both_arms",
        '"region" (1 of 4)',
        BASE.assign(region=BASE.region.where(ROW > 0, "island")),
        {"propensity": 0.5},
    ),
    "short range": (
        "covariate_ranges",
        '"age"',
        BASE.assign(d=BASE.d * (BASE.age < 60)),
        {},
    ),
    "unlikely share": (
        "propensity_near_share",
        "usual",
        BASE,
        {"propensity": BASE.d.mean() + 0.075},
    ),
    "not a lottery": ("assignment_random", '"age"', BASE.assign(d=CHOSEN), {"propensity": 0.5}),
    "unadjusted feature": (
        "features_among_covariates",
        '"income"',
        BASE,
        {"covariates": "age", "policy_features": "age^2,income"},
    ),
    "cutoff, trimmed": ("covariate_support", '"age"', BASE.assign(d=BASE.age > 41), {"trim": True}),
}
