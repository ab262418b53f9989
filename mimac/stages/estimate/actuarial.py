"""The actuarial life table, from the histories, from counts or from rates."""

from mimac.core.errors import InputError
from mimac.lifetable import actuarial_inputs
from mimac.lifetable.actuarial import actuarial_cubes, actuarial_tables
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import (
    MAX_SENTENCES,
    describe_stratum,
    run_source,
    tally_cost,
)
from mimac.stages.shared.history_headers import require_dated_histories
from mimac.stages.shared.rate_sources import rate_source

_KEY = "actuarial.rates"


def check(context: Context) -> list[str]:
    """Refuse a table with nothing to build on, and compute one that comes from a file."""
    settings = required(context.study.actuarial)
    if settings.rates:
        source = rate_source(context, settings.rates, _KEY)
        source.check()
        if context.reads_all_rows and not source.estimated:
            actuarial_cubes(source.for_actuarial_table(settings), settings)
    elif settings.counts:
        if context.reads_all_rows:
            actuarial_cubes(actuarial_inputs.from_counts(settings.counts, settings), settings)
    elif context.study.histories is None:
        mend = "Give `counts` or `rates`, or add [histories]"
        raise InputError("There is nothing to build the table on", mend=mend, key="actuarial")
    else:
        require_dated_histories(context.study, "actuarial")
    return [f"An actuarial life table in the {settings.form} form."]


def cost(context: Context) -> tuple[float, float]:
    """Counting risk sets takes as long as a few tallies. Counts and rates take no time."""
    settings = required(context.study.actuarial)
    return (0.0, 0.0) if settings.rates or settings.counts else tally_cost(context, passes=3)


def run(context: Context) -> StageResult[None]:
    """Make a table for each stratum, period or cohort."""
    settings = required(context.study.actuarial)
    if settings.rates:
        inputs = rate_source(context, settings.rates, _KEY).for_actuarial_table(settings)
    elif settings.counts:
        inputs = actuarial_inputs.from_counts(settings.counts, settings)
    else:
        source = run_source(context, "Risk sets")
        inputs = actuarial_inputs.from_histories(source, settings, context.study.estimate)
    cubes = actuarial_cubes(inputs, settings)
    tables = actuarial_tables(cubes)
    table, strata = tables["actuarial"], cubes["actuarial"]["expectancy"].dims[:-1]
    first = table[(table["age"] == table["age"].min()) & table["expectancy"].notna()]
    until = "" if settings.to_age is None else f" to {settings.to_age:g}"
    summary = [
        f"Expectancy from {row['age']:g}{until}{describe_stratum(row, strata)}: "
        f"{row['expectancy']:.2f} years."
        for row in first.head(MAX_SENTENCES).to_dict("records")
    ]
    return StageResult(tables=tables, cubes=cubes, summary=summary)
