"""The public Python API: every name that `mimac` exports, and where it lives.

These names keep working from release to release. Everything else is internal.
"""

PUBLIC = {
    # Studies
    "InputError": "mimac.core.errors:InputError",
    "MimacWarning": "mimac.core.errors:MimacWarning",
    "Study": "mimac.study.schema:Study",
    "load_study": "mimac.study.load:load_study",
    # Histories
    # Rates and life tables
    # Estimators
    # Rate models
    # Figures
}
