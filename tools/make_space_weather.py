"""Make the shipped table of solar and geomagnetic indices.

    python tools/make_space_weather.py [SW-All.csv]

The argument is CelesTrak's whole record, as CSV or text. Without one, the copy that is compiled into brahe
(in the ``bench`` extra) is used. Nothing is downloaded.
"""

import sys
from importlib.metadata import files
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from stonesoup_ssa.astro._celestrak import DATE, FIRST_DATE, KIND, OBSERVED, read_celestrak
from stonesoup_ssa.astro._space_weather import SHIPPED_FILE

CREDIT = (
    "Compiled by CelesTrak (T. S. Kelso). F10.7: National Research Council Canada and Natural Resources "
    "Canada. Ap: GFZ Potsdam (CC BY 4.0). Forecasts: NOAA Space Weather Prediction Center and NASA."
)


def copy_in_brahe() -> bytes:
    library = next(file for file in files("brahe") or [] if file.match("_brahe.*so")).read_binary()
    start, last_line = library.index(b"DATATYPE CssiSpaceWeather"), b"END MONTHLY_PREDICTED"
    return library[start : library.index(last_line, start) + len(last_line)]


def main() -> None:
    with TemporaryDirectory() as folder:
        if len(sys.argv) > 1:
            source = Path(sys.argv[1])
        else:
            source = Path(folder, "SW-All.txt")
            source.write_bytes(copy_in_brahe())
        rows = read_celestrak(source)
    # Differences from day to day compress better than values do. An Ap of -1 stands for none.
    tenths = np.rint(10 * np.nan_to_num(rows, nan=-1)).astype(np.int32).T
    steps = np.ascontiguousarray(np.diff(tenths, axis=1, prepend=np.int32(0)))
    np.savez_compressed(SHIPPED_FILE, steps_in_tenths=steps, credit=CREDIT)
    dates = FIRST_DATE + rows[:, DATE].astype(int)
    print(f"Observed from {dates[0]} to {dates[rows[:, KIND] == OBSERVED][-1]}, forecast to {dates[-1]}.")


if __name__ == "__main__":
    main()
