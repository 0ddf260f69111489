"""The library's requirements as Great Expectations suites, whose verdicts decide a run."""
