import dataclasses

import numpy as np
import pytest

from mimac.alignment.targets import TargetCounts, Targets, apportion, from_table
from mimac.alignment.trial import run_trial
from mimac.cluster.runner import Runner
from mimac.micro.alignment_cells import AlignmentCells, CellGrid
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.micro_tally import TallyCoder
from mimac.micro.shards import make_shard, split
from mimac.micro.simulate import run_shard
from mimac.model.model import Event, Model
from mimac.stages.shared.aligned_years import align_shards
from mimac.stages.shared.simulation_jobs import SimulationJob
from mimac.study.simulation import Alignment, Simulation
from tests.micro.models import InMemoryPiece, full_model, full_people, groups, rates, simulate

BY = ("sex", "region", "health")
AGES = (0, 1, 10, 20, 25, 35)


def job_of(model, people, folder, shard_size=None):
    pieces = [InMemoryPiece(part) for part in people]
    specs, coder = split(pieces, 1, shard_size), TallyCoder(model, tuple(model.variables))
    return SimulationJob("baseline", model, coder, specs, Simulation(), str(folder))


def align(job, target_counts, *, seed=1, runner=None, **keys):
    targets = Targets(job.model, target_counts, 1)
    compiled = CompiledModel(job.model, seed=seed, cells=targets.cells)
    finished = align_shards(runner or Runner(), job, compiled, targets, Alignment(**keys))
    return finished, job.coder.tables(finished.tally, 1), compiled


def counts_like(model, people, times=1.0, events=("death", "birth", "move", "illness", "study")):
    """Targets from a larger run on other random numbers."""
    table = simulate(model, people, scale=4, seed=99, by=BY).events
    table = table.assign(count=table["count"] * times)
    years = range(model.start, model.stop)
    grids = [CellGrid(event, ("sex", "region"), AGES) for event in events]
    return [from_table(table, grid, model.variables, years) for grid in grids]


@pytest.mark.parametrize("seed", range(20))
def test_rounding_keeps_totals(seed):
    weights = np.random.default_rng(seed).exponential(0.8, (3, 4, 5))
    weights[..., 0] = 0
    whole = apportion(weights, round(weights.sum()))
    assert whole.sum() == round(weights.sum())
    assert not whole[..., 0].any()
    for axes in ((), (2,), (1, 2)):
        assert np.abs((whole - weights).sum(axis=axes)).max() < 1


@pytest.mark.parametrize(
    ("persons", "times"), [(3000, 1), (60_000, 1), (60_000, 1.3), (20_000, 0.5)]
)
def test_interacting_events_all_meet_their_targets(tmp_path, persons, times):
    model, people = full_model(), full_people(persons)
    target_counts = counts_like(model, people, times)
    finished, tables, _ = align(job_of(model, people, tmp_path), target_counts)
    years = range(model.start, model.stop)
    recounted = [
        from_table(tables.events, p.grid, model.variables, years).counts for p in target_counts
    ]
    for index, aligned in enumerate(finished.years.values()):
        after = np.concatenate([counts[index].ravel() for counts in recounted])
        np.testing.assert_array_equal(after, aligned.after[1:])
        assert np.abs(after - aligned.targets[1:]).max() <= 1
        assert np.abs(aligned.before - aligned.targets)[1:].max() > 1


def test_persons_who_are_not_marginal_keep_their_counts_anywhere_within_the_widths(tmp_path):
    model = full_model(level=0.05)
    cells = AlignmentCells(
        model.variables, [CellGrid(e.name, ("sex",), AGES) for e in model.events]
    )
    compiled, random = CompiledModel(model, seed=2, cells=cells), np.random.default_rng(0)
    shard = make_shard(job_of(model, full_people(50_000), tmp_path).specs[0], compiled)
    shard = shard._replace(immigrants=shard.immigrants.during(2001))
    ones, widths = np.ones(cells.size), np.full(cells.size, 0.05)
    whole = run_trial(shard, compiled, 2001, ones, widths)
    assert 0 < whole.marginal_count < 0.2 * whole.counts.sum()
    for _ in range(10):
        moved = ones + widths * random.choice([-1, 1], cells.size)
        direct = run_trial(shard, compiled, 2001, moved, 0 * widths).counts
        pooled = run_trial(whole.marginal_persons, compiled, 2001, moved, 0 * widths).counts
        np.testing.assert_array_equal(direct, whole.stable + pooled)


def test_shards_and_checkpoints_change_nothing(tmp_path):
    model, people = full_model(), full_people(12_000)
    target_counts = counts_like(model, people, 1.1)
    whole, _, _ = align(job_of(model, people, tmp_path / "whole"), target_counts)

    class Killed(Runner):
        def threads(self):
            return 3

        def progress(self, label, done, total):
            raise KeyboardInterrupt

    job = job_of(model, people, tmp_path / "parts", shard_size=1700)
    with pytest.raises(KeyboardInterrupt):
        align(job, target_counts, runner=Killed(), checkpoint_seconds=0)
    # With no pieces to make them from, the shards can come only from the checkpoint.
    job = dataclasses.replace(job, specs=[dataclasses.replace(r, slices=()) for r in job.specs])
    parts, _, _ = align(job, target_counts, checkpoint_seconds=0)
    np.testing.assert_equal(parts.multipliers, whole.multipliers)
    np.testing.assert_equal(parts.tally, whole.tally)
    assert [path.name for path in (tmp_path / "parts").iterdir()] == ["aligned-years"]


@pytest.mark.parametrize("batch", [2000, 2**18])
def test_an_aligned_run_equals_a_plain_one_on_its_multipliers(tmp_path, monkeypatch, batch):
    monkeypatch.setattr("mimac.micro.shards.BATCH_SIZE", batch)
    monkeypatch.setattr("mimac.alignment.residents.BATCH_SIZE", batch)
    monkeypatch.setattr("mimac.alignment.residents.MIN_CHUNK_SIZE", 200)
    # So few events that a chunk lasts for some years before it is compacted.
    model, people = full_model(level=0.01, years=12, frailty=True), full_people(24_000)
    grid = CellGrid("death", ("sex",), (0, 20), at_year_end=True)
    free = simulate(model, people, scale=1, seed=1, by=BY).population.query("year > 2000")
    totals = from_table(free.assign(event="death"), grid, model.variables, range(2001, 2013))
    target_counts = [*counts_like(model, people, events=("birth", "move")), totals]
    job = job_of(model, people, tmp_path)
    finished, tables, compiled = align(job, target_counts)
    plain = run_shard(make_shard(job.specs[0], compiled), compiled, job.coder, finished.multipliers)
    np.testing.assert_equal(finished.tally, plain)
    reached = tables.population.query("year > 2000").assign(event="death")
    reached = from_table(reached, grid, model.variables, range(2001, 2013)).counts
    counted = [year.after[compiled.cells.spans["death"]] for year in finished.years.values()]
    np.testing.assert_array_equal(counted, reached.reshape(12, -1))


def two_groups(count):
    death = Event("death", rates([0.01, 0.03], ("risk",), shape=(2,)), exit=True)
    model = Model({"risk": ("low", "high")}, (death,), 2000, 2001)
    return model, [groups([[0, 1]], [count, count], (50, 54), arrival=(2000, 2000))]


def test_a_higher_target_keeps_relative_risks_and_spreads_the_dates(tmp_path):
    model, people = two_groups(1_000_000)
    target = 1.3 * 1e6 * (2 - np.exp(-0.01) - np.exp(-0.03))
    job = job_of(model, people, tmp_path, 10**7)
    finished, tables, compiled = align(
        job, [TargetCounts(CellGrid("death", (), (0,)), np.array([[target]]))]
    )
    deaths = tables.events.groupby("risk")["count"].sum().to_numpy()
    assert deaths.sum() == round(target)
    low, high = -np.log1p(-deaths / 1e6)
    assert np.log(high / low) == pytest.approx(np.log(3), abs=4 * np.sqrt((1 / deaths).sum()))
    times = []
    shard = make_shard(job.specs[0], compiled)
    run_shard(
        shard,
        compiled,
        job.coder,
        finished.multipliers,
        lambda y: times.extend(y.log.records["time"]),
    )
    months = np.histogram(times, np.linspace(0, 1, 13))[0]
    expected = -1e6 * np.diff(np.exp(-np.outer([low, high], np.linspace(0, 1, 13))).sum(axis=0))
    assert np.abs((months - expected) / np.sqrt(expected)).max() < 4


def test_targets_out_of_reach_end_with_the_nearest_count(tmp_path):
    model, people = two_groups(500)
    target_counts = np.array([[[3.0, 600], [0, 20]]])
    finished, _, _ = align(
        job_of(model, people, tmp_path),
        [TargetCounts(CellGrid("death", ("risk",), (0, 50)), target_counts)],
    )
    aligned = finished.years[2000]
    assert list(aligned.after[1:]) == [0, 500, 0, 20]
    assert list(aligned.multipliers[1:3]) == [1, 1000]


@pytest.mark.parametrize(("through", "times"), [("death", 0.97), ("immigration", 1.04)])
def test_population_totals_are_met_through_one_event(tmp_path, through, times):
    model = full_model(level=0.05, years=2)
    states = np.indices((2, 3, 2)).reshape(3, -1)
    people = full_people(24_000)[:1] + [
        groups(states, [60] * 12, (0, 40), arrival=(year, year + 1), immigrants=True)
        for year in (2000, 2001)
    ]
    grid, years = CellGrid(through, ("sex",), (0, 10, 25), at_year_end=True), range(2001, 2003)

    def by_cell(population):
        table = population.query("year > 2000").assign(event=through)
        return from_table(table, grid, model.variables, years).counts

    free = by_cell(simulate(model, people, scale=1, seed=1, by=BY).population)
    target_counts = np.round(free * np.array([times, times**2])[:, None, None])
    others = counts_like(model, people, events=("birth",))
    _, tables, _ = align(
        job_of(model, people, tmp_path), [*others, TargetCounts(grid, target_counts)]
    )
    assert np.abs(by_cell(tables.population) - target_counts).max() <= 1


def test_two_sexes_agree_exactly_at_the_harmonic_mean(tmp_path):
    table = rates([0, 0.1, 0, 0, 0, 0.2, 0, 0], ("sex", "status"), shape=(2, 2), to=2)
    marriage = Event("marriage", table, changes="status", two_sex="sex")
    model = Model({"sex": ("f", "m"), "status": ("single", "wed")}, (marriage,), 2000, 2003)
    people = [groups([[0, 1], [0, 0]], [30_000, 20_000], (20, 30), arrival=(2000, 2000))]
    finished, tables, _ = align(job_of(model, people, tmp_path), [])
    by_sex = tables.events.groupby(["year", "sex"])["count"].sum().unstack()
    for year, aligned in finished.years.items():
        assert list(by_sex.loc[year]) == [round(2 / (1 / aligned.before[1:]).sum())] * 2
