"""The public Python API: every name that `mimac` exports, and where it lives.

These names keep working from release to release. Everything else is internal.
"""

PUBLIC = {
    # Studies
    "InputError": "mimac.core.errors:InputError",
    "MimacWarning": "mimac.core.errors:MimacWarning",
    "Study": "mimac.study.schema:Study",
    "load_study": "mimac.study.load:load_study",
    "run": "mimac.orchestration.launch:run",
    "open": "mimac.store.results:open_results",
    "Results": "mimac.store.results:Results",
    "RunError": "mimac.core.failure:RunError",
    # Histories
    # Rates and life tables
    # Estimators
    # Rate models
    # Figures
}
