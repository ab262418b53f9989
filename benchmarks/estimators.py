"""Aalen-Johansen beside R's etm, its memory as the data grow, and a panel fit beside R's msm."""

from __future__ import annotations

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import mimac
from benchmarks.harness import Report, r_seconds, seconds

STATES = ["well", "ill", "dead"]
ETM = """
suppressMessages(library(etm))
rows <- read.csv(commandArgs(TRUE)[1], na.strings = "")
rows <- data.frame(id = rows$id, entry = rows$start, exit = rows$stop, from = rows$from,
                   to = ifelse(is.na(rows$to), "cens", rows$to))
moves <- rbind(c(FALSE, TRUE, TRUE), c(TRUE, FALSE, TRUE), FALSE)
cat(system.time(etm(rows, c("well", "ill", "dead"), moves, "cens", s = 40))[["elapsed"]])
"""
MSM = """
suppressMessages(library(msm))
rows <- read.csv(commandArgs(TRUE)[1])
rows$state <- match(rows$state, c("well", "ill", "dead"))
start <- rbind(c(0, 0.1, 0.05), c(0.1, 0, 0.05), 0)
cat(system.time(msm(state ~ date, id, data = rows, qmatrix = start, deathexact = 3,
                    pci = c(50, 60), control = list(fnscale = nrow(rows))))[["elapsed"]])
"""


def histories(episodes: int) -> pd.DataFrame:
    """Synthetic illness, recovery and death: four episodes each, with late entry, ages in days."""
    random, persons = np.random.default_rng(1), episodes // 4
    entry = np.maximum(random.integers(36 * 365, 70 * 365, (persons, 1)), 40 * 365)
    ages = np.cumsum(np.hstack([entry, random.geometric(1 / 1500, (persons, 4))]), axis=1) / 365
    origin = (random.integers(0, 2, (persons, 1)) + np.arange(4)).astype(np.int8) % 2
    destination = 1 - origin
    destination[:, -1] = random.choice([-1, 2], persons)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(persons), 4),
            "start": ages[:, :-1].ravel(),
            "stop": ages[:, 1:].ravel(),
            "from": pd.Categorical.from_codes(origin.ravel(), STATES),
            "to": pd.Categorical.from_codes(destination.ravel(), STATES),
        }
    )


def waves(frame: pd.DataFrame) -> pd.DataFrame:
    """The same lives seen every two years, with the exact age at death."""
    entry = frame.groupby("id").start.transform("first")
    rows = [frame[frame.to == "dead"].rename(columns={"stop": "date", "to": "state"})]
    for years in range(0, 60, 2):
        seen = frame.assign(date=entry + years, state=frame["from"])
        rows.append(seen[(seen.start <= seen.date) & (seen.date < seen.stop)])
    joined = pd.concat(rows)[["id", "date", "state"]].sort_values(["id", "date"])
    return joined[joined.id.duplicated(keep=False)]


def run(report: Report, quick: bool) -> None:
    """Both sides start from a frame in memory, and give variances at every event."""
    warnings.simplefilter("ignore", mimac.MimacWarning)
    estimate = partial(mimac.aalen_johansen, from_age=40, dates="age")
    report.figure("Aalen-Johansen, first call", seconds(lambda: estimate(histories(400))), "s")
    frame, file = histories(100_000), report.folder / "rows.csv"
    frame.to_csv(file, index=False)
    ours, theirs = seconds(lambda: estimate(frame), repeats=3), r_seconds(ETM, file)
    report.figure(f"Aalen-Johansen, {len(frame):,} episodes", len(frame) / ours, "episodes/s")
    report.figure("  R etm", theirs and len(frame) / theirs, "episodes/s")
    report.figure("  ratio", theirs and theirs / ours, "times", at_least=50)
    _memory(report, estimate, 400_000 if quick else 10_000_000)
    _panel(report, waves(histories(1_200 if quick else 6_000)))


def _memory(report: Report, estimate: partial, largest: int) -> None:
    """The worst case: nearly every event has an age of its own, and so its own rows."""
    peaks = []
    for size in (largest // 10, largest):
        frame = histories(size)
        shift = np.repeat(np.random.default_rng(2).random(size // 4) / 365, 4)
        frame[["start", "stop"]] += shift[:, None]
        tracemalloc.start()
        taken = seconds(partial(estimate, frame))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        report.figure(f"Aalen-Johansen, {size:,} episodes with no ties", taken, "s")
        report.figure("  peak memory, results included", peaks[-1] / 1e9, "GB")
    report.figure("  memory for ten times the episodes", peaks[1] / peaks[0], "times", at_most=11)


def _panel(report: Report, frame: pd.DataFrame) -> None:
    file = report.folder / "waves.csv"
    frame.to_csv(file, index=False)
    fit = partial(
        mimac.panel_rates, frame, ages=[40, 50, 60, 130], exact="dead", exits="dead", dates="age"
    )
    report.figure("Panel rates, first call", seconds(fit), "s")
    ours, theirs = seconds(fit), r_seconds(MSM, file)
    report.figure(f"Panel rates, {len(frame):,} waves", ours, "s")
    report.figure("  times as fast as R msm", theirs and theirs / ours, "times")
