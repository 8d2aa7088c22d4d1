"""How the integrator lays out its work.

Up to ``LANES`` states are integrated side by side. A quantity is ``LANES`` consecutive numbers of one flat
array, and a vector is three such runs. Offsets are constants and the lane loop is innermost, which lets the
compiler turn each loop into vector instructions.
"""

LANES = 80
X, Y, Z = 0, LANES, 2 * LANES
VECTOR = 3 * LANES

POSITION, VELOCITY = 0, VECTOR  # where the forces are evaluated
STEP_POSITION, STEP_VELOCITY = 2 * VECTOR, 3 * VECTOR  # at the start of the step
DRAG = 4 * VECTOR  # area-to-mass ratios
RADIATION = DRAG + LANES
SCRATCH = RADIATION + LANES  # four vectors that any kernel may overwrite
WORK_SIZE = SCRATCH + 4 * VECTOR
