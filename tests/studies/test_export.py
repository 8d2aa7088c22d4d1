from datetime import datetime

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection

import stonesoup_ssa
from stonesoup_ssa.io import ObservationKind, Observations, read_observations, read_sites, write_tdm
from stonesoup_ssa.studies import Simulation
from stonesoup_ssa.tracking import Problem


def simulation(detections):
    scans = [(each.timestamp, {each}) for each in detections]
    return Simulation([], Problem(detector=scans, transition_model=None))


@pytest.mark.parametrize("kind", ObservationKind)
def test_detections_become_the_table_that_they_came_from(sky, kind):
    table = sky.observe(sky.overhead(2.6e7, 0.5), [0, 10, 20], kind)
    found = Observations.from_detections(map(table.detection, range(3)))
    table.values[:, int(kind.size > 2)] %= 2 * np.pi
    assert found.sites == table.sites
    for column in "kind", "seconds", "values", "sigmas":
        np.testing.assert_allclose(getattr(found, column), getattr(table, column), rtol=1e-12)


@pytest.mark.parametrize("name", ["observations.tdm", "observations.csv"])
def test_an_export_reads_back_with_its_noise(sky, tmp_path, name):
    table = sky.observe(sky.overhead(2.6e7, 0.5), [0, 10, 20], ObservationKind.RADAR_WITH_RATE)
    simulation([table.detection(row) for row in (2, 0, 1)]).export(tmp_path / "new")
    found = read_observations(tmp_path / "new" / name, read_sites(tmp_path / "new" / "sites.csv"))
    table.values[:, 1] %= 2 * np.pi
    for column in "seconds", "values", "sigmas":
        np.testing.assert_allclose(getattr(found, column), getattr(table, column), rtol=1e-9)


def test_a_sensor_with_no_site_cannot_be_exported(tmp_path):
    detection = Detection([1], datetime(2023, 1, 1), measurement_model=LinearGaussian(2, [0], np.eye(1)))
    with pytest.raises(ValueError, match="LinearGaussian, which has no site"):
        simulation([detection]).export(tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_survey_night_gives_the_same_associations_as_csv_and_as_tdm(shared, tmp_path):
    case = shared / "cases" / "geo-survey"
    header, *rows = (case / "observations.csv").read_text().splitlines()
    (tmp_path / "night.csv").write_text("\n".join([header, *(row for row in rows if row < "2022-01-24T12")]))
    settings = {"sites": case / "sites.csv", "catalogue": case / "catalogue.tle"}
    from_csv = stonesoup_ssa.track(tmp_path / "night.csv", **settings)
    lines = write_tdm(tmp_path / "night.tdm", from_csv.observations)
    from_tdm = stonesoup_ssa.track(tmp_path / "night.tdm", **settings)
    by_line = dict(zip(from_tdm.observations.line, from_tdm.labels, strict=True))
    assert np.mean(from_csv.labels != "") > 0.5
    assert [by_line[line] for line in lines] == from_csv.labels.tolist()
