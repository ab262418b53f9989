"""Micro on one core, yearly tables included, beside a bare loop and R's Epi::simLexis."""

from __future__ import annotations

from typing import Any

from benchmarks import bare_loop
from benchmarks.harness import Report, measure, r_seconds, seconds
from benchmarks.projections import Prepared, case, person_years
from examples.twelve import write_twelve
from mimac.stages.project import micro

# Two exits with Gompertz rates: less than the study asks of mimac.
SIM_LEXIS = """
suppressMessages(library(Epi)); set.seed(1); n <- 20000
age <- runif(n, 0, 90)
rate <- 0.007 + 3e-5 * exp(0.09 * age); wait <- rexp(n, rate)
end <- factor(ifelse(wait > 5, "in", ifelse(runif(n) < 0.007 / rate, "out", "dead")),
              c("in", "out", "dead"))
seen <- Lexis(entry = list(age = age), duration = pmin(wait, 5), exit.status = end, notes = FALSE)
fit <- function(to) glm(lex.Xst == to ~ age, poisson, seen, offset = log(lex.dur))
moves <- list("in" = list(out = fit("out"), dead = fit("dead")))
first <- seen[, c("age", "lex.Cst")]
attr(first, "time.scales") <- "age"; attr(first, "time.since") <- ""
taken <- system.time(lives <- simLexis(moves, first, N = 1, time.pts = 0:5))[["elapsed"]]
cat(taken / sum(lives$lex.dur))
"""


def _speed(prepared: Prepared, scale: float) -> float:
    """The better of two runs."""
    speeds = []
    for _ in range(2):
        with measure() as measured:
            result = micro.run(prepared.context(scale))
        speeds.append(person_years(result, scale) / measured.seconds)
    return max(speeds)


def _bare_speed(prepared: Prepared, copies: int) -> float:
    arguments = bare_arguments(prepared)
    lived = run_bare(copies, arguments)
    return lived / seconds(lambda: run_bare(copies, arguments))


def bare_arguments(prepared: Prepared) -> tuple[Any, ...]:
    """The study's rates, persons and years, as the bare loop takes them."""
    scenario = prepared.upstream["assumptions"].product.scenarios["baseline"]
    model, people = scenario.model, scenario.people[0].load()
    years = float(model.start), float(model.stop)
    return bare_loop.dense_rates(model), people.birth, people.states, years


def run_bare(copies: int, arguments: tuple[Any, ...]) -> float:
    """The person-years that this many copies of each person live."""
    *arrays, years = arguments
    return bare_loop.live(*arrays, copies, *years)


def run(report: Report, quick: bool) -> None:
    scale = 50 if quick else 1000
    countries = Prepared(case("three-countries"), report.folder / "countries")
    with measure() as first:
        micro.run(countries.context(1))
    report.figure("first call, which compiles the kernels or loads them", first.seconds, "s")
    speed, bare = _speed(countries, scale), _bare_speed(countries, scale)
    unit = "M person-years/s"
    report.figure(f"three-countries at scale {scale}", speed / 1e6, unit, at_least=5)
    report.figure("a bare numba loop on the same model, no tallies", bare / 1e6, unit)
    report.figure("against the bare loop", speed / bare, "×", at_least=0.5)
    peer = r_seconds(SIM_LEXIS)
    report.figure("against Epi::simLexis with two exits only", peer and speed * peer, "×")
    report.figure(
        "ten times the persons",
        10 * _speed(countries, scale / 10) / speed,
        "× the time",
        at_most=11,
    )
    twelve = Prepared(write_twelve(report.folder / "twelve"), report.folder / "twelve-runs")
    slower = _speed(twelve, 0.3 if quick else 8)
    report.figure("twelve variables", slower / 1e6, unit)
    report.figure(
        "their cost a person-year, against three-countries", speed / slower, "×", at_most=5
    )
