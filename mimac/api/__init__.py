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
    "estimate_rates": "mimac.api.rates:estimate_rates",
    "lexis": "mimac.api.rates:lexis",
    "life_table": "mimac.api.life_tables:life_table",
    "actuarial_table": "mimac.api.life_tables:actuarial_table",
    # Estimators
    "kaplan_meier": "mimac.api.estimators:kaplan_meier",
    "nelson_aalen": "mimac.api.estimators:nelson_aalen",
    "aalen_johansen": "mimac.api.estimators:aalen_johansen",
    "turnbull": "mimac.api.estimators:turnbull",
    "panel_rates": "mimac.api.estimators:panel_rates",
    "long_period_table": "mimac.api.estimators:long_period_table",
    "sequences": "mimac.api.estimators:sequences",
    "occupancy": "mimac.api.estimators:occupancy",
    # Rate models
    "fit_model": "mimac.api.models:fit_model",
    "fit_counts": "mimac.regression.counts:fit_counts",
    "FittedModel": "mimac.regression.fitted:FittedModel",
    # Figures
    "plot": "mimac.plot",
    "write_workbook": "mimac.report.workbook:write_workbook",
}
