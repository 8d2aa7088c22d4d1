"""Self-contained HTML reports of the ``track`` and ``run`` jobs."""

from ._example import RunSample
from ._run_page import write_run_report
from ._track_page import write_track_report

__all__ = ["RunSample", "write_run_report", "write_track_report"]
