"""The loop over LD matrices: locate the rows, analyse each job on some thread, and gather the records here."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from threading import Event

import numpy as np

from .. import notes
from ..columns.roles import frequencies, sample_sizes
from ..dependence.conditioning import condition
from ..dependence.group import Record, Task, analyse, simulate_waiting
from ..errors import LdError, PdcombineError, listing
from ..frames.table import Table
from ..ld.source import Findings, Loader, Rows, Wording
from ..numerics import Bools, Floats
from ..threads import in_threads, progress_bar
from .call import Call
from .conditions import Conditions
from .gather import Gathered
from .jobs import Job, Observed, jobs_of
from .losses import lost_rows

# Small jobs go together, to share a read of the genotypes, a turn on a thread and a simulation.
_BATCH_JOBS = 32  # simulated ones that have one store count as one
_BATCH_CELLS = 1024
_BATCH_ENTRIES = 1 << 19  # in the jobs' matrices
_GENOTYPES_IN_AN_ENTRY = 32  # a batch holds its genotypes too, until it has been simulated
_TROUBLE = LdError, np.linalg.LinAlgError, MemoryError  # in one group it becomes a note, and stops no other
_SEVERAL_CONTRADICTED = 3
_MANY_CONTRADICTED = 0.05  # of the results; real signals draw the note in a few of a thousand
_TAKEN_AS_EXACT = (
    "Without ld_n, conditioning takes the LD to be exactly the study's. If it is from a reference panel, the results "
    "near a strong SNP are far too small: give the panel's size as ld_n."
)


def run_ld(table: Table, call: Call, task: Task, whole: bool) -> Gathered:
    """All that the task asks, for every cell. ``whole`` is false for one partition of a larger table."""
    source = call.ld
    assert source is not None
    conditions = None if call.given is None else Conditions.of(call, table)
    given = None if conditions is None else conditions.variants
    z = _observed_z(table, task)
    observed = Observed(z, sample_sizes(table.grouping.frame), frequencies(table.grouping.frame))
    guarded = task.safeguard.guarded is not None
    rows = Rows(table.grouping, table.ids, table.directed, whole, z[: len(table.ids)], task.decorrelate, guarded, given)
    findings = Findings()
    gathered = Gathered(table, task)
    matched = False

    def jobs() -> Iterator[Job]:
        nonlocal matched
        for located in source.locate(rows, findings):
            matched = matched or bool((located.positions >= 0).any())
            if conditions is not None and located.cohort is None and call.ld_n is None:
                findings.warnings.append(_TAKEN_AS_EXACT)
            yield from jobs_of(located, table, observed, conditions)

    stop = Event()
    work = partial(_work_through, task=task, stop=stop)
    with (
        progress_bar(len(table), call.progress if whole else bool(call.progress)) as advance,
        in_threads(work, _batches(jobs(), task), call.workers, stop, len(table)) as done,
    ):
        for batch in done:
            for job, record in batch:
                gathered.add(job, record)
                advance(len(job.cells))

    if whole and not matched and len(table):
        raise _no_match(table, findings, source.wording)
    usable = ~np.isnan(z) & ~gathered.explained
    table.warnings += [*lost_rows(table, usable, gathered.used, findings, source.wording), *findings.warnings]
    for text, groups in findings.notes:
        table.notes.add(text, table.cells_of(groups))
    has_rows = np.bincount(table.cells[usable], minlength=len(table)) > 0
    has_ld = np.bincount(table.cells[gathered.used], minlength=len(table)) > 0
    table.warnings += _widely_contradicted(gathered.contradicted[has_ld][:: len(table.sides)])
    table.notes.add_if_unexplained(
        source.wording.none_found, np.flatnonzero(has_rows & ~has_ld & ~gathered.wholly_explained)
    )
    return gathered


def _widely_contradicted(contradicted: Bools) -> Iterator[str]:
    """Only gross cases get the note, so where many do, the others are wrong too."""
    count = np.count_nonzero(contradicted)
    if count >= _SEVERAL_CONTRADICTED and count > _MANY_CONTRADICTED * len(contradicted):
        yield (
            f"z contradicts the LD in {count:,} of {len(contradicted):,} results, so no result of this call can be "
            "trusted, with a note or without. Check that every sign refers to its row's effect allele, and that the "
            "LD is of the study's ancestry; a matrix also needs ld_n."
        )


def _observed_z(table: Table, task: Task) -> Floats:
    """Each row's z, and NaN where it cannot be used."""
    z = np.full(len(table.cells), np.nan)
    rows = np.arange(len(z)) if table.valid is None else np.flatnonzero(table.valid)
    if len(rows):
        sample, cells = table.sample(rows)
        z[rows] = sample.z
        from_one_sided_p = table.alternative != "two-sided" and table.known_z is None
        if task.decorrelate and from_one_sided_p:
            _, ones = sample.without_ones
            table.notes.add(notes.P_OF_ONE, cells[ones > 0])
    return z


def _batches(jobs: Iterator[Job], task: Task) -> Iterator[list[Job]]:
    simulated = bool(task.correlated) and not task.decorrelate
    batch: list[Job] = []
    count = cells = entries = 0.0
    for job in jobs:
        count += not (simulated and batch and job.store is batch[-1].store)
        batch.append(job)
        cells += len(job.cells)
        people = 0 if job.cohort is None else job.cohort.size
        entries += len(job.positions) * (len(job.positions) + people / _GENOTYPES_IN_AN_ENTRY)
        if count == _BATCH_JOBS or cells >= _BATCH_CELLS or entries > _BATCH_ENTRIES:
            yield batch
            batch = []
            count = cells = entries = 0
    if batch:
        yield batch


def _work_through(batch: list[Job], task: Task, stop: Event) -> list[tuple[Job, Record]]:
    """What a thread does. It only reads what it is given."""
    done = []
    for store, alike in groupby(batch, lambda job: job.store):
        jobs = list(alike)
        load = store.loader([job.to_load for job in jobs])
        own_task = replace(task, safeguard=task.safeguard.knowing(jobs[0].cohort))
        done += [(job, _record(job, load, own_task)) for job in jobs if not stop.is_set()]
    return _simulated(done, task, stop)


def _record(job: Job, load: Loader, task: Task) -> Record:
    try:
        if job.known is None:
            return analyse(job.scores, load(job.positions), task)
        given = condition(job.scores, job.positions, job.known, load(job.to_load), task.safeguard.cohort)
        record = analyse(given.scores, given.pieces, task)
        noted = [(text, np.arange(1)) for text in given.notes]
        return replace(record, conditional=given.scores.z, notes=record.notes + noted)
    except _TROUBLE as trouble:
        return _failed(job, trouble)


def _simulated(done: list[tuple[Job, Record]], task: Task, stop: Event) -> list[tuple[Job, Record]]:
    """All at once, or else one at a time, to find the group that is at fault."""
    try:
        simulate_waiting([record for _, record in done], task, stop)
    except _TROUBLE as trouble:
        if len(done) == 1:
            return [(job, _failed(job, trouble)) for job, _ in done]
        return [alone for each in done for alone in _simulated([each], task, stop)]
    return done


def _failed(job: Job, trouble: Exception) -> Record:
    note = str(trouble) if isinstance(trouble, LdError) else notes.LD_FAILED.format(error=trouble)
    return Record(notes=[(note, np.arange(len(job.cells)))])


def _no_match(table: Table, findings: Findings, wording: Wording) -> PdcombineError:
    if findings.first_fault is not None and not findings.id_examples:
        group, fault = findings.first_fault
        keys = f" Its keys are like {listing(findings.key_examples)}." if findings.key_examples else ""
        error = PdcombineError(
            f"ld= fits no group. For {table.grouping.name_groups(np.array([group]))}: {fault}.{keys}"
        )
        error.__cause__ = fault.__cause__
        return error
    where = "the index" if table.id_name is None else f"column {table.id_name!r}"
    return PdcombineError(
        f"No row matches the LD. The data's ids, from {where}, are like {listing(table.ids)}; "
        f"the LD's are like {listing(findings.id_examples)}. {wording.on_no_match}"
    )
