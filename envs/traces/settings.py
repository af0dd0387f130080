"""The `[trace]` table of a scenario."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from ..settings import Number, Positive
from .log_file import LogFile
from .recovery import Recovery
from .workload import Part, Workload


class Trace(LogFile):
    """A log of jobs to replay, and how to read it: the `[trace]` table of a scenario.

    Only `path` is needed. What is left out is taken from the file, if the file settles it, and otherwise an error names
    the setting to give. `size`, `weight`, `estimate` and `latency` each name a column of numbers or durations, a gap
    between two columns of times ("End - Start"), or a weighted sum of columns and their products
    ("0.1 * prompt + output").

    Args:
        path: The log, as a file, a folder, a pattern such as `access.log*`, or a list of those.
        more_paths: The log's other files, relative to the folder of `path`. A list in `path` is stored this way.
        time: When each job arrived, as one column, as "Date + Time", or as "End - Duration".
        size: Each job's work.
        weight: What each job's cost is multiplied by.
        estimate: What the dispatcher sees in place of the size.
        latency: How long each job took in the logged system, for `advise`.
        server: The column that names each job's server, or "auto" to find it if there is one. With it, the latency is
            found too, and only the requests that one backend's servers worked on are jobs.
        recover: The servers on which the log was made. Each job's size is then its work, recovered from its arrival,
            its latency and its server. `fit` and `advise` write this table.
        prompt: The length of each request's prompt in tokens, for replicas of a language model. `size` is then the
            length of its output. With "auto", it and `blocks` are found under their usual names.
        blocks: The column that lists the ids of a prompt's blocks of 512 tokens, or "auto" to find it if there is one.
            Without it nothing is reused.
        where: Conditions on the rows to keep, each `COLUMN=VALUE` or `COLUMN!=VALUE`. All must hold, but of several
            values for one column any will do.
        skip_bad_rows: Whether to drop and count the rows that cannot be read, in place of an error.
        log_format: The format string of nginx, Apache, HAProxy or Envoy.
        time_kind: Whether the times are "moments", or "gaps" to add up. By default the column's name tells.
        time_unit: The unit of times that are numbers. By default it comes from the column's name or the magnitude of an
            epoch number, and else it is seconds.
        format: The kind of file. By default the content tells.
        encoding: A code page, for text outside Unicode and Windows-1252.
        decimal: The decimal mark, where 1.234 could be read in two ways.
        date_order: The order of day, month and year, where 03/04/2024 could be read in two ways.
        duration: Whether 01:30 is "mm:ss" or "hh:mm".
        timezone: The zone of dates that name none, such as "Europe/Oslo"; by default UTC.
        since: Keep the jobs from this moment on. It is a date, an epoch number, or seconds after the first job.
        until: Keep the jobs before this moment, written in the same way.
        spread: The seconds to which the times were rounded. Each job is delayed by up to that much, at random but the
            same in each run.
        load: Stretch all gaps by one factor, so that the jobs bring this load. By default they stay as logged.
        split: The early share of the jobs, which is for fitting and training; the rest are held out for scoring. By
            default all jobs do both.
        part: Replay "all" jobs, or only the "early" or the "late" side of `split`.
        size_unit: The unit of time of the size's columns, where they are plain numbers. By default it comes from the
            format or the column's name.
        revision: Which reading of logs the scenario relies on. 2 has every correction, and the commands that take a
            log write it. With 1, a log gives the jobs that it always gave, and a warning if they are wrong.

    Example:
        Three jobs of size 3 come to one server, a second apart. They wait 0, 2 and 4 seconds.

        >>> from pathlib import Path
        >>> from dispatchgym.analytic import make_policy
        >>> from dispatchgym.envs import Scenario, Server, Trace, simulate
        >>> _ = Path("jobs.csv").write_text("at,work\\n0,3\\n1,3\\n2,3\\n")
        >>> log = Scenario(trace=Trace(path="jobs.csv", time="at", size="work", revision=2), servers=[Server()])
        >>> simulate(log, make_policy("lwl", log)).wait
        2.0
    """

    load: Positive | None = None
    split: Annotated[Number, Field(gt=0, lt=1)] | None = None
    part: Part = "all"
    recover: Recovery | None = None

    _later_keys = (*LogFile._later_keys, "recover")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.part != "all" and self.split is None:
            raise ValueError(f'part = "{self.part}" needs split, the share of the jobs that is early')
        if self.recover is not None and self.server is None:
            raise ValueError("recover needs server, the column that names each job's server")
        if self.blocks is not None and self.prompt is None:
            raise ValueError("blocks needs prompt, the column with the prompts' lengths")
        if self.prompt is not None and (self.server or self.size_unit):
            raise ValueError("with prompt, the size is a count of tokens; leave out server and size_unit")
        return self

    def read(self) -> Workload:
        """Read the log. The last few are kept in memory for as long as their files stay the same.

        Returns:
            The jobs from `since` to before `until`, not yet scaled to `load` or split.

        Raises:
            InputError: If a file is missing, if a row cannot be read, or if the log could be read in two ways.
        """
        version = tuple((s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, self.files()))
        return _read(self.replace(load=None, split=None, part="all", recover=self.recover), version)


@lru_cache(maxsize=4)
def _read(trace: Trace, version: tuple[tuple[int, ...], ...]) -> Workload:
    from .isolation import read_within_memory  # polars is slow to import

    if trace.recover is not None:
        return trace.recover.applied_to(_read(trace.replace(recover=None), version), trace.path)
    return read_within_memory(trace)
