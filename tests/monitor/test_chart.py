import pickle

import numpy as np

from fieldscan.api.tracks import StripFlaw
from fieldscan.monitor.strip import StripReading
from fieldscan.monitor.strip.alarms import Alarm
from fieldscan.report.control_chart import ControlChart
from fieldscan.report.roll import RollMap


def test_a_long_chart_stays_small_and_keeps_a_single_peak_with_its_alarm():
    chart, sizes = ControlChart(["level", "dead-row"]), []
    for piece in range(100):
        level, alarms = np.full(10_000, 0.1), ()
        if piece == 3:
            level[17], alarms = -1.5, (Alarm(30_017, 29_000, "level", "darker"),)
        chart.add(StripReading({"level": level, "dead-row": level * np.nan}, alarms))
        sizes.append(len(pickle.dumps(chart)))
    assert max(sizes) < 1.01 * sizes[0]

    level_axes, row_axes = chart.figure("a $name$").axes
    *_, trace, marks = level_axes.lines
    assert np.nanmin(trace.get_ydata()) == -1.5
    np.testing.assert_allclose(marks.get_xydata(), [[30_017, -1.5]], rtol=0.005)
    assert level_axes.get_xlim() == (0, 1_000_000)
    assert [axes.get_title("right") for axes in (level_axes, row_axes)] == ["1 alarm", "not judged"]


def test_a_long_roll_stays_small_counts_every_flaw_and_draws_the_surest():
    roll, sizes = RollMap(), []
    for piece in range(20):
        ids = range(1000 * piece + 1, 1000 * piece + 1001)
        places = [(k, "spot", 9.0, 50.0 * k, 8, 50 * k - 1, 10, 50 * k + 1) for k in ids]
        roll.add(StripFlaw(*each, 9, 3, 3, 0, -5, 1, 9, each[0] / 1e6) for each in places)
        sizes.append(len(pickle.dumps(roll)))
    assert max(sizes[10:]) < 1.1 * max(sizes[:10])
    places, tally = roll.figure("a $name$", (64, 1_100_000), [range(5, 900)]).axes
    assert places.get_title("right") == "20000 flaws, of which the surest 2000 are drawn"
    assert places.lines[0].get_xdata().tolist() == [50.0 * k for k in range(1, 2001)]
    assert tally.patches[0].get_data().values.sum() == 20_000
