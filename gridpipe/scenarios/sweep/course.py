"""The course of a sweep: find what is left to do, keep the pool busy, and keep the table up to date."""

import math
from collections import Counter, deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic, sleep

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.errors import InputError
from gridpipe.scenarios.sweep.cluster import ClusterPool
from gridpipe.scenarios.sweep.design import Design, Point
from gridpipe.scenarios.sweep.folder import RUNS, Record, SweepFolder
from gridpipe.scenarios.sweep.inputs import Inputs
from gridpipe.scenarios.sweep.job import Job, JobResult, audit_figures
from gridpipe.scenarios.sweep.pool import LocalPool, Pool, Ticket
from gridpipe.scenarios.sweep.runner import INTERRUPTED, usable_cores
from gridpipe.scenarios.sweep.table import Row, aligned, results_of

TICK_S = 0.05
WRITING_SHARE = 0.02
"""Of the time, at most, that goes into rewriting the table while runs are going."""


@dataclass(frozen=True)
class SweepProgress:
    """Rows with the same settings count as one run."""

    activity: str  # checking inputs, running, or waiting for workers
    total: int
    done: int
    kept: int  # of those done, by an earlier start
    failed: int  # of those done, without an agreed schedule
    seconds_left: float | None
    latest: Row | None = None  # of the run that has just ended


OnProgress = Callable[[SweepProgress], None]


def conduct(
    design: Design,
    out: Path,
    *,
    rule: type[CoordinationRule] | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
) -> list[Row]:
    if cores is not None and (type(cores) is not int or cores < 1):
        raise InputError(f"cores is {cores!r}. Give a whole number of 1 or more.")
    if cores and scheduler:
        raise InputError("--cores is for this machine. With --scheduler, the workers' threads are the cores.")
    inputs = Inputs(design, rule)
    with ExitStack() as stack:
        folder = SweepFolder(out.absolute())
        stack.callback(folder.release)
        course = _Sweeper(design, inputs, folder, on_progress or (lambda news: None))
        course.take_stock()
        course.write_table()
        stack.callback(course.write_table)
        if course.waiting:
            pool = ClusterPool(scheduler) if scheduler else LocalPool(cores or usable_cores())
            course.work(stack.enter_context(closing(pool)), can_resume=not scheduler)
    return course.rows()


@dataclass(frozen=True)
class _Attempt:
    point: Point
    record: Record
    ticket: Ticket
    is_resumed: bool


class _Sweeper:
    def __init__(self, design: Design, inputs: Inputs, folder: SweepFolder, on_progress: OnProgress) -> None:
        self._design = design
        self._inputs = inputs
        self._folder = folder
        self._on_progress = on_progress
        self._points = design.points()
        self._runs = {point.id: point for point in self._points}
        self._results: dict[str, Row] = {}
        self._counts: Counter[str] = Counter()
        self._began = self._next_writing = monotonic()
        self.waiting: deque[Point] = deque()

    def take_stock(self) -> None:
        """Bad input shows now and not in the night. Runs that failed before wait for the untried ones."""
        retries, problems = [], []
        for point in self._runs.values():
            self._tell("checking inputs")
            try:
                job = self._inputs.job(point)
            except InputError as error:
                problems.append(error.problems)
                self._refuse(point, error)
                self._tell("checking inputs", point)
                continue
            earlier = self._earlier(point, job)
            if earlier and self._stands(point, earlier):
                self._keep(point, job, earlier)
            elif earlier and earlier.outcome != INTERRUPTED:
                retries.append(point)
            else:
                self.waiting.append(point)
        if len(problems) == len(self._runs):
            raise InputError(*problems[0], "No run of the sweep has valid inputs, so none was started.")
        self.waiting.extend(retries)

    def work(self, pool: Pool, can_resume: bool) -> None:
        """Only as many jobs as there are cores are held at a time, so memory stays flat."""
        going: list[_Attempt] = []
        self._began, activity = monotonic(), ""
        while self.waiting or going:
            cores = pool.cores()
            if activity != (activity := "running" if cores else "waiting for workers"):
                self._tell(activity)
            while self.waiting and len(going) < cores:
                going += self._start(self.waiting.popleft(), pool, can_resume)
            sleep(TICK_S)
            for attempt in [attempt for attempt in going if attempt.ticket.done()]:
                going.remove(attempt)
                self._end(attempt)
            if self._counts["unwritten"] and monotonic() > self._next_writing:
                self.write_table()

    def rows(self) -> list[Row]:
        results = [self._results.get(point.id, {"status": "pending"}) for point in self._points]
        return aligned([self._design.shown(point) for point in self._points], results)

    def write_table(self) -> None:
        started = monotonic()
        self._folder.write(self._design, self.rows())
        self._next_writing = started + (monotonic() - started) / WRITING_SHARE
        self._counts["unwritten"] = 0

    def _earlier(self, point: Point, job: Job) -> Record | None:
        record = self._folder.record(point.id)
        return record if record and record.inputs == self._inputs.digest(job) else None

    def _stands(self, point: Point, earlier: Record) -> bool:
        """A failure may have been the machine's, so it is tried again. A time limit has to be raised."""
        if earlier.outcome.status == "timed_out":
            return (self._design.timeout_s or math.inf) <= (earlier.timeout_s or math.inf)
        return earlier.outcome.status == "finished" and self._folder.holds_results(point.id)

    def _keep(self, point: Point, job: Job, earlier: Record) -> None:
        outcome = earlier.outcome
        if job.audit and outcome.status == "finished" and outcome.audit is None:
            outcome = replace(outcome, audit=audit_figures(self._folder.run_folder(point.id), job.rule))
            self._folder.note(point.id, replace(earlier, outcome=outcome))
        self._counts["kept"] += 1
        self._enter(point, self._results_of(point, outcome if job.audit else replace(outcome, audit=None)))

    def _start(self, point: Point, pool: Pool, can_resume: bool) -> list[_Attempt]:
        try:
            job = self._inputs.job(point)
        except InputError as error:  # a file was edited while the sweep ran
            self._refuse(point, error)
            return []
        earlier = self._earlier(point, job)
        resume = can_resume and earlier is not None and earlier.outcome == INTERRUPTED
        if not resume:
            self._folder.clear(point.id)
        record = Record(self._inputs.digest(job), job.timeout_s, INTERRUPTED)
        self._folder.note(point.id, record)
        return [_Attempt(point, record, pool.submit(job, self._folder.run_folder(point.id), resume), resume)]

    def _end(self, attempt: _Attempt) -> None:
        point, outcome = attempt.point, attempt.ticket.result()
        if outcome == INTERRUPTED or (attempt.is_resumed and outcome.status == "bad_input"):
            self._folder.clear(point.id)  # its worker was retired, or its checkpoint is of no use
            self.waiting.appendleft(point)
            return
        self._folder.note(point.id, replace(attempt.record, outcome=outcome))
        self._counts["run"] += 1
        self._enter(point, self._results_of(point, outcome))
        self._tell("running", point)

    def _refuse(self, point: Point, error: InputError) -> None:
        """An earlier run in its folder is left alone, and counts again once the input is mended."""
        self._enter(point, results_of(JobResult("bad_input", str(error)), {}))

    def _results_of(self, point: Point, outcome: JobResult) -> Row:
        return results_of(outcome, self._folder.summary(point.id)) | {"folder": f"{RUNS}/{point.id}"}

    def _enter(self, point: Point, results: Row) -> None:
        self._results[point.id] = results
        self._counts.update(unwritten=1, failed=results["status"] != "converged")

    def _tell(self, activity: str, ended: Point | None = None) -> None:
        total, done, counts = len(self._runs), len(self._results), self._counts
        left = (monotonic() - self._began) / counts["run"] * (total - done) if counts["run"] else None
        latest = self._results[ended.id] | self._design.shown(ended) if ended else None
        self._on_progress(
            SweepProgress(activity, total, done, counts["kept"], counts["failed"], left, latest)
        )
