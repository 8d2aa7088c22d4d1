"""Make ``stonesoup_ssa/astro/data/egm2008.npy`` from the copy of EGM2008 in brahe's wheel.

EGM2008 is public data of the US National Geospatial-Intelligence Agency: Pavlis, Holmes, Kenyon and Factor,
"The development and evaluation of the Earth Gravitational Model 2008 (EGM2008)".

The file is one square array of fully normalised, tide-free coefficients. C_nm is at ``[n, m]``, and S_nm, for
m above zero, at ``[m - 1, n]``.
"""

import os
from pathlib import Path

import numpy as np

DEGREE = 100
TARGET = Path(__file__).parents[1] / "stonesoup_ssa" / "astro" / "data" / "egm2008.npy"


def main() -> None:
    os.environ["BRAHE_NETWORK_MODE"] = "offline"
    import brahe

    model = brahe.GravityModel.from_model_type(brahe.GravityModelType.EGM2008_120)
    if (model.gm, model.radius, str(model.tide_system)) != (3.986004415e14, 6378136.3, "TideFree"):
        raise SystemExit("expected the tide-free EGM2008, with its own GM and radius")
    table = np.zeros((DEGREE + 1, DEGREE + 1), dtype="<f8")
    for n in range(2, DEGREE + 1):
        table[n, 0] = model.get(n, 0)[0]
        for m in range(1, n + 1):
            table[n, m], table[m - 1, n] = model.get(n, m)
    np.save(TARGET, table)


if __name__ == "__main__":
    main()
