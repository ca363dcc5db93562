"""Runs the replays of a comparison on several cores, and gathers their figures."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from multiprocessing.sharedctypes import Synchronized

import msgspec

from edged.errors import UserError
from edged.replay.compare.measure import Measured, SharedInputs
from edged.replay.compare.plan import Run
from edged.replay.compare.results import AudienceFacts, Comparison, Figures, Point, TraceFacts
from edged.replay.readers.cautions import cautions

Progress = Callable[[int], object]  # is told how many more requests are done

_worker: list[tuple[SharedInputs, "Synchronized[int]"]] = []  # in a worker process, what it was started with


def compare(bench: SharedInputs, files: list[str], jobs: int = 1, progress: Progress = lambda done: None) -> Comparison:
    """The result does not depend on `jobs`."""
    plan, trace = bench.plan, bench.trace
    runs, notes, audience = plan.runs(), _notes(bench), bench.options.audience
    if min(jobs, len(runs)) > 1:
        measured = _in_workers(bench, runs, jobs, progress)
    else:
        measured = {run: bench.measure(run, thorough, progress) for run, thorough in runs.items()}
    first = measured[plan.first]
    figures = {run: _with_fall(each.figures, first.ncf_unprotected) for run, each in measured.items()}
    counts = len(trace), first.scored, len(trace.video_ids), len(trace.user_ids), len(trace.edge_ids)
    return Comparison(
        trace=TraceFacts(files, *counts),
        seed=plan.seed,
        base=plan.base,
        ncf_unprotected=first.ncf_unprotected,
        policies={policy: figures[plan.run(policy)] for policy in plan.policies},
        points=[Point(sweep, at, policy, figures[plan.run(policy, sweep, at)]) for sweep, at, policy in plan.points()],
        audience=AudienceFacts(len(audience), bench.options.counts_every) if audience else None,
        alone=bench.options.alone or len(trace.edge_ids) == 1,
        notes=notes,
        lacked=list(measured[max(map(plan.run, plan.policies), key=lambda run: run.settings.prefetch)].lacked),
    )


def _notes(bench: SharedInputs) -> list[str]:
    """What could make one policy look better or worse than it is."""
    plan, options = bench.plan, bench.options
    notes = cautions(bench.trace, bench.catalog, options.audience, [plan.run(each).settings for each in plan.policies])
    has_counts = options.audience or any(entry.views for entry in bench.catalog)
    if "ppvf-plus" in plan.policies and len(plan.policies) > 1 and options.counts_every and has_counts:
        notes.append("only ppvf-plus reads the view counts; --counts-every never compares the policies without them")
    if plan.audit and not options.audience:
        notes.append("the attackers know no audience, so a provider would spot more: pass --audience or --keep-edges")
    return notes


def _with_fall(figures: Figures, unprotected: float | None) -> Figures:
    if unprotected is None or figures.ncf_hit_rate is None:
        return figures
    return msgspec.structs.replace(figures, ncf_fall=unprotected - figures.ncf_hit_rate)


def _in_workers(bench: SharedInputs, runs: Mapping[Run, bool], jobs: int, progress: Progress) -> dict[Run, Measured]:
    context = multiprocessing.get_context("spawn")
    done = context.Value("q", 0)
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(jobs, len(runs)), context, _start_worker, (bench, done, lifeline))
    try:
        futures = {run: pool.submit(_measure, run, thorough) for run, thorough in runs.items()}
        pending, shown = set(futures.values()), 0
        while pending:
            finished, pending = wait(pending, 0.5, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            count = done.get_obj().value  # without the lock, which a killed worker may hold
            progress(count - shown)
            shown = count
        pool.shutdown()
        return {run: future.result() for run, future in futures.items()}
    except BrokenProcessPool:
        raise UserError("a replay's process was killed, perhaps for lack of memory: try fewer --jobs") from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


def _start_worker(bench: SharedInputs, done: "Synchronized[int]", lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(lifeline,), name="lifeline", daemon=True).start()
    _worker.append((bench, done))


def _exit_with(lifeline: Connection) -> None:
    """The pipe closes when the parent gives up or dies. Without this, a replay would run on for minutes."""
    lifeline.poll(None)
    os._exit(1)


def _measure(run: Run, thorough: bool) -> Measured:
    bench, done = _worker[0]

    def count(requests: int) -> None:
        with done.get_lock():
            done.value += requests

    return bench.measure(run, thorough, count)
