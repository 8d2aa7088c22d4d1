import numpy as np
import pytest

from stonesoup_ssa.models import (
    ConstantDetectionProbability,
    DetectionProbability,
    ProductDetectionProbability,
)


class ByArea(DetectionProbability):
    def __call__(self, states, timestamp, sensor):
        return np.full(len(states), 0.5)

    def for_truths(self, states, timestamp, sensor, metadata):
        return [each["area"] for each in metadata]


def test_a_product_multiplies_models_functions_and_numbers():
    model = 0.5 * ConstantDetectionProbability(0.8) * ByArea() * (lambda states, *_: states[:, 0])
    states = np.array([[1.0], [0.25]])
    np.testing.assert_allclose(model(states, None, None), [0.2, 0.05])
    np.testing.assert_allclose(
        model.for_truths(states, None, None, [{"area": 1}, {"area": 0.1}]), [0.4, 0.01]
    )


@pytest.mark.parametrize("answer", [[2.0, 0.5], [np.nan, 0.5], [0.5], [[0.5], [0.5]]])
def test_an_answer_that_is_no_probability_is_refused(answer):
    with pytest.raises(ValueError, match="one probability"):
        ProductDetectionProbability([lambda *_: answer])(np.zeros((2, 6)), None, None)


def test_a_percentage_is_refused():
    with pytest.raises(ValueError, match="from 0 to 1"):
        ConstantDetectionProbability(90)
