"""The typed record of a study, its files, and the one place where its findings are worded."""

from alpha_ewm.common.exports import on_demand

__all__ = [
    "Results",
    "figure_files",
    "load_results",
    "policy_files",
    "read_record",
    "rebuild_report",
    "require_free",
]

# Public paths. The last three draw the report, so they live above this package.
__getattr__ = on_demand(
    __name__,
    {
        "results.files": ("figure_files", "policy_files", "read_record"),
        "results.folder": ("require_free",),
        "api.results": ("Results", "load_results", "rebuild_report"),
    },
)
