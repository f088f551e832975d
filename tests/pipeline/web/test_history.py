import numpy as np

from pipeline.web.history import MAX_MARKS, MAX_POINTS, RECENT_POINTS, RateCurves, RateHistory


def status(seconds, start=0, receiver="matched", bits=100, state="running"):
    stretch = {"start": start, "receiver": receiver, "bits": bits, "errors": 1}
    return {"seconds": seconds, "state": state, "results": {"rx": {"stretches": [stretch], "predicted_best": 0.01}}}


def test_a_long_run_is_kept_in_bounded_room_and_a_page_stays_in_step():
    history, known, page = RateHistory(), RateCurves(), ()
    for second in range(5000):
        history.add(status(second, start=second // 10), {})
        assert len(history.curves.points) <= MAX_POINTS
        if second % 7 == 0:  # a page that misses most frames
            news, known = history.curves.since(known), history.curves
            page = page[: news["keep"]] + news["points"]
            assert page == history.curves.points
    times = [point["time"] for point in history.curves.points]
    assert times[0] == 0
    assert times[-RECENT_POINTS:] == list(range(5000 - RECENT_POINTS, 5000))
    assert 0 < np.diff(times).min() <= np.diff(times).max() < 50
    assert len(history.curves.marks) == MAX_MARKS


def test_a_page_is_sent_only_the_new_points():
    history = RateHistory()
    history.add(status(1), {})
    known = history.curves
    history.add(status(2), {})
    assert [point["time"] for point in history.curves.since(known)["points"]] == [2]


def test_marks_say_what_changed():
    history = RateHistory()
    history.add(status(1), {"link.molecules": 1e4, "equalizer.threshold": None})
    history.add(status(2, 50, "mlsd"), {"link.molecules": 1e4})
    history.add(status(3, 50, "mlsd"), {"link.molecules": 3e4})  # set, but not yet at the meter
    history.add(status(4, 90, "mlsd"), {"link.molecules": 3e4})
    assert history.curves.marks == ({"time": 2, "label": "mlsd"}, {"time": 4, "label": "molecules 30000"})


def test_points_begin_with_the_first_bit_and_end_with_the_last():
    history = RateHistory()
    for now in (status(1, bits=0), status(2), status(2.1), status(2.2, state="finished")):
        history.add(now, {})
    assert [point["time"] for point in history.curves.points] == [2, 2.2]
