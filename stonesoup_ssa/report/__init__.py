"""Self-contained HTML reports of the ``track`` and ``run`` jobs."""

from ._example import RunSample
from ._run_page import LEAST_RUNS, write_run_report
from ._track_page import write_track_report

__all__ = ["LEAST_RUNS", "RunSample", "write_run_report", "write_track_report"]
