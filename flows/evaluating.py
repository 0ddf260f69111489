"""Did it work? A saved rule, judged on another study."""

from dataclasses import replace

from alpha_ewm.api.evaluating import open_policy
from alpha_ewm.api.results import Results
from alpha_ewm.data_checks.validating import Validator
from alpha_ewm.flows.learning import Learned
from alpha_ewm.flows.study_flow import study_flow
from alpha_ewm.flows.workers import open_workers
from alpha_ewm.judging import judge
from alpha_ewm.results.comparing import study_for
from alpha_ewm.results.folder import require_free
from alpha_ewm.results.origin import origin_of
from alpha_ewm.study import Study
from alpha_ewm.study.settings import ReadSettings, SampleSettings
from alpha_ewm.tasks.cache import open_cache
from alpha_ewm.tasks.method import task_steps
from alpha_ewm.tasks.reading import build_sample, read_with
from alpha_ewm.tasks.recording import recording


@study_flow
def evaluate_policy(policy: str, study: Study) -> Learned:
    """`policy` is a policy file or a registered model. `alpha_ewm.judging` has the outline."""
    rule = open_policy(policy)
    study, remarks = study_for(rule, origin_of(rule), study)
    if study.out:
        require_free(study.out, study.overwrite)
    table, saved = read_with(rule, ReadSettings.of(study))
    saved = replace(saved, warnings=(*remarks, *saved.warnings))
    with recording(study, table.digest, Validator()) as run:
        sample = build_sample(table, SampleSettings.of(study))
        with open_workers(study) as workers:
            steps = task_steps(workers.map, run.validator, open_cache(study))
            analysis = judge(saved, sample, study, steps, "run")
        results = Results(analysis.record, analysis.policies)
        return Learned(results, analysis.scores, run.keep(results), run.run_id, run.link)
