import pytest

from ssa_gnn import gnn
from stonesoup_ssa import InputWarning
from stonesoup_ssa.models import KeplerTransitionModel
from stonesoup_ssa.tracking import Problem


def test_it_says_so_when_it_has_nothing_to_follow():
    with pytest.warns(InputWarning, match="a catalogue or priors"):
        gnn(Problem(detector=[], transition_model=KeplerTransitionModel()))
