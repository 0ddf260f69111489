"""The names of a study's registered models, and what a study needs before it can have any."""

import re

from alpha_ewm.errors import InputError
from alpha_ewm.study import Study


def model_name(study: str, alpha: float) -> str:
    if found := re.search(r'[/\\:@"%?#]|[^\S ]', study):
        raise InputError(
            f'the study\'s name "{study}" holds {found[0]!r}, which cannot stand in the address '
            'of a registered model. Give another "name" in the study file.'
        )
    return f"{study}-alpha-{alpha:g}"


def require_retrainable(study: Study) -> None:
    model_name(study.name or "", 1)
    if study.data is None:
        raise InputError('option "data" is required. Add it to the study file.')
    if ((study.budget or 1) < 1 or study.spend is not None) and study.id is None:
        raise InputError(
            'under a "budget" or "spend" the rule in force may be a lottery, which must draw the '
            'same people every time. Set "id" to a column that identifies a person.'
        )
