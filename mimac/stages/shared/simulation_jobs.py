"""Run a scenario's shards from the first year to the last, one task a shard."""

from collections.abc import Mapping
from dataclasses import dataclass

from mimac.core import files
from mimac.core.arrays import Floats
from mimac.core.limits import SIMULATED_PERSONS, require_within
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.history_recorder import HistoryRecorder
from mimac.micro.micro_tally import MicroTables, MicroTally, TallyCoder, add_tallies
from mimac.micro.shards import MAX_SHARD_SIZE, ShardSpec, make_shard, split
from mimac.micro.simulate import run_shard
from mimac.model.model import BASELINE, Model
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.macro_runs import MacroProjections
from mimac.stages.shared.projection_tables import projected_result
from mimac.stages.shared.scenarios import Assumptions, assumptions_for_check
from mimac.study.simulation import Simulation

SECONDS_PER_PERSON_YEAR_EVENT = 5e-9


@dataclass(frozen=True)
class SimulationJob:
    """One scenario's simulation."""

    scenario: str
    model: Model
    coder: TallyCoder
    specs: list[ShardSpec]
    section: Simulation
    folder: str

    @property
    def persons(self) -> int:
        """The simulated residents and immigrants."""
        return sum(spec.size for spec in self.specs)

    @property
    def seconds(self) -> float:
        """A rough cost of one pass over all years, on one core."""
        return _seconds(self.persons, self.model.stop - self.model.start, len(self.model.events))

    def label(self, work: str) -> str:
        """A progress label."""
        return work if self.scenario == BASELINE else f"{work}, {self.scenario}"


def _seconds(persons: float, years: int, events: int) -> float:
    return persons * years * max(events, 3) * SECONDS_PER_PERSON_YEAR_EVENT


def pass_cost(context: Context) -> tuple[float, float, float]:
    """For `mimac check`: the seconds of one pass over every scenario, the bytes of the largest
    scenario's persons, and the peak bytes of a shard while it is being made."""
    study = context.study
    simulation, projection = required(study.simulation), required(study.projection)
    persons = [
        sum(file.count for file in scenario.people) * simulation.scale
        for scenario in assumptions_for_check(context).scenarios.values()
    ]
    seconds = _seconds(sum(persons), projection.stop - projection.start, len(study.events))
    bytes_per_person = 16 + 2 * len(study.variables)
    shard = min(max(persons), simulation.shard_size or MAX_SHARD_SIZE)
    return seconds, max(persons) * bytes_per_person, 3 * shard * bytes_per_person


def build_jobs(context: Context) -> list[SimulationJob]:
    """Every scenario's job, the baseline first."""
    assumptions = context.product(Assumptions)
    section, jobs = required(context.study.simulation), []
    for number, (name, scenario) in enumerate(assumptions.scenarios.items()):
        persons = round(section.scale * sum(file.count for file in scenario.people))
        mend, key = "Lower the scale", "simulation.scale"
        require_within(persons, SIMULATED_PERSONS, "simulated persons", mend=mend, key=key)
        model = context.product(MacroProjections).scenarios[name].model
        specs = split(scenario.people, section.scale, section.shard_size)
        coder, folder = TallyCoder(model, assumptions.by), f"{context.folder}/{number}"
        jobs.append(SimulationJob(name, model, coder, specs, section, folder))
    return jobs


def run_shards(
    context: Context,
    job: SimulationJob,
    compiled: CompiledModel,
    multipliers: Mapping[int, Floats] | None = None,
) -> MicroTally:
    """The scenario's tally. Finished shards are kept, so a killed run resumes after them."""
    shared = (compiled, job.coder, multipliers, job.section.histories, job.folder)
    return add_tallies(context.runner.map(_run, job.specs, *shared, label=job.label("Shards")))


def _run(
    spec: ShardSpec,
    compiled: CompiledModel,
    coder: TallyCoder,
    multipliers: Mapping[int, Floats] | None,
    sample: float,
    folder: str,
) -> MicroTally:
    finished = f"{folder}/tallies/{spec.number}"
    if files.exists(finished):
        return files.load(finished)
    shard = make_shard(spec, compiled)
    recorder = HistoryRecorder(compiled.model, shard.residents, sample) if sample else None
    tally = run_shard(shard, compiled, coder, multipliers, recorder.observe if recorder else None)
    if recorder is not None:
        recorder.write(f"{folder}/histories", f"part-{spec.number:05}.parquet")
    files.save(finished, tally)
    return tally


def simulation_result(
    source: str, jobs: list[SimulationJob], tallies: list[MicroTally]
) -> StageResult[None]:
    """The tables, cubes, histories and summary of every scenario."""
    model, scale = jobs[0].model, jobs[0].section.scale
    tables: dict[str, MicroTables] = {
        job.scenario: job.coder.tables(tally, scale)
        for job, tally in zip(jobs, tallies, strict=True)
    }
    result = projected_result(
        source,
        {name: vars(simulated) for name, simulated in tables.items()},
        by={name: model.variables[name] for name in jobs[0].coder.by},
        years=(model.start, model.stop),
    )
    if jobs[0].section.histories:
        for number, job in enumerate(jobs):
            # Scenarios are numbered, since their names may not be valid file names.
            place = f"histories/{source}" + (f"-scenario-{number}" if number else "")
            result.files[place] = f"{job.folder}/histories"
            result.facts.setdefault("histories", {})[job.scenario] = place
    population = tables[BASELINE].population
    final = population.loc[population["year"] == model.stop, "count"].sum()
    result.facts |= {"simulated_persons": jobs[0].persons, "shards": len(jobs[0].specs)}
    result.summary.append(
        f"{source.capitalize()}: {final:,.0f} persons on 1 January {model.stop}, "
        f"from {jobs[0].persons:,} simulated residents and immigrants."
    )
    return result
