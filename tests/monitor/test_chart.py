import pickle

import numpy as np

from fieldscan.monitor.strip import StripReading
from fieldscan.monitor.strip.alarms import Alarm
from fieldscan.report.control_chart import ControlChart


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
