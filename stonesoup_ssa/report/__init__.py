"""Self-contained HTML reports of the ``track`` and ``run`` jobs.

.. rubric:: Large results

Plots show an even sample, and a note beneath each says what was left out. A rare outlier can therefore be
missing from a plot: the percentages count every residual, and ``associations.csv`` lists them all.

**What: at most**

- ``track``: observations on the sky, residuals a panel, orbits drawn: 6,000, 2,500, 100
- ``track``: objects with their own residual plot (those that fit worst), residuals a panel there: 200, 300
- ``track``: objects predicted: 2,500
- ``run``: true objects drawn, and with error plots: 20, 8
- ``run``: detections, innovations a tracker, times a curve: 4,000, 400, 400
- Rows in a table: 40,000

plotly.js takes about 5 MB. The tests hold two pages under 20 MB: 640,000 observations of 20,000 objects, and
500 runs of 10 trackers with 1,000 tracks each. A scenario's own figures are not thinned.
"""

from ._example import RunSample
from ._run_page import LEAST_RUNS, write_run_report
from ._track_page import write_track_report

__all__ = ["LEAST_RUNS", "RunSample", "write_run_report", "write_track_report"]
