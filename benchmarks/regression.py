"""Rate models: a random-intercept logit beside lme4."""

from __future__ import annotations

import json

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import Report, r_seconds, seconds
from mimac import fit_counts

# glmer has its fastest optimiser and skips its final Hessian, which mimac's time includes.
GLMER = """
paths <- commandArgs(TRUE)
suppressMessages(library(lme4))
data <- read.csv(paths[1])
control <- glmerControl("nloptwrap", calc.derivs = FALSE, tolPwrss = as.numeric(paths[3]))
time <- system.time(fit <- glmer(event ~ duration + female + (1 | id), data, binomial,
                                 control = control))
writeLines(jsonlite::toJSON(unname(c(fixef(fit), getME(fit, "theta"))), digits = 8), paths[2])
cat(time[["elapsed"]])
"""


def person_periods(rows: int, *, seed: int = 1) -> pd.DataFrame:
    """Synthetic recurrent events: twenty periods for each person, who has a normal frailty."""
    random = np.random.default_rng(seed)
    person, duration = np.divmod(np.arange(rows), 20)
    female = random.integers(0, 2, rows // 20)[person]
    frailty = random.normal(0, 0.8, rows // 20)[person]
    event = random.random(rows) < special.expit(-2 - 0.03 * duration + 0.4 * female + frailty)
    columns = {"id": person, "duration": duration / 10, "female": female, "event": event * 1}
    return pd.DataFrame(columns)


def run(report: Report, quick: bool) -> None:
    """Both sides use the Laplace approximation, on one core, with the data already in memory."""
    data = person_periods(50_000 if quick else 1_000_000)
    few, work = data[:20_000], f"Random-intercept logit, {len(data):,} person-periods"
    report.figure("Compiling or loading the kernels", seconds(lambda: _fit(data[:2_000], 1)), "s")
    report.figure(f"{work}, 15-point quadrature", seconds(lambda: _fit(data, 15)), "s")
    ours = seconds(lambda: _fit(data, 1))
    report.figure(f"{work}, Laplace", ours, "s")
    peer = _glmer(report, data, tolerance=1e-7)
    report.figure("The same in lme4::glmer", peer, "s")
    report.figure("Speed against glmer", peer and peer / ours, "×", at_least=10)
    # At its default tolerance, timed above, glmer stops short of the persons' modes.
    gap = None
    if _glmer(report, few, tolerance=1e-12) is not None:
        gap = np.abs(_fit(few, 1) - json.loads((report.folder / "glmer.json").read_text())).max()
    report.figure(f"Largest difference from glmer, {len(few):,} rows", gap, "", at_most=1e-3)


def _fit(data: pd.DataFrame, points: int) -> pd.Series:
    options = {"family": "logit", "formula": "duration + female", "random": "1 | id"}
    return fit_counts(data, events="event", points=points, **options).coefficients["estimate"]


def _glmer(report: Report, data: pd.DataFrame, *, tolerance: float) -> float | None:
    file = report.folder / "periods.csv"
    data.to_csv(file, index=False)
    return r_seconds(GLMER, file, report.folder / "glmer.json", str(tolerance))
