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
    "export_histories": "mimac.histories.export:export_histories",
    # Rates and life tables
    "estimate_rates": "mimac.estimation.frames:estimate_rates",
    "lexis": "mimac.estimation.frames:lexis",
    "life_table": "mimac.lifetable.frames:life_table",
    "actuarial_table": "mimac.lifetable.frames:actuarial_table",
    # Estimators
    "kaplan_meier": "mimac.estimators.frames:kaplan_meier",
    "nelson_aalen": "mimac.estimators.frames:nelson_aalen",
    "aalen_johansen": "mimac.estimators.frames:aalen_johansen",
    "turnbull": "mimac.estimators.frames:turnbull",
    "panel_rates": "mimac.estimators.frames:panel_rates",
    "long_period_table": "mimac.estimators.frames:long_period_table",
    "sequences": "mimac.estimators.frames:sequences",
    "occupancy": "mimac.estimators.frames:occupancy",
    # Rate models
    "fit_model": "mimac.regression.frames:fit_model",
    "fit_counts": "mimac.regression.counts:fit_counts",
    "FittedModel": "mimac.regression.fitted:FittedModel",
    # Figures
    "plot": "mimac.plot",
    "write_workbook": "mimac.report.workbook:write_workbook",
}
