"""Several sensors, and symbols with responses of their own, as the page shows them in real Chromium."""

import numpy as np
from playwright.sync_api import expect

from tests.sensors import chemicals, literal, random_bits


def test_a_link_of_two_by_two_shows_each_sensor_and_each_response(watch, visit):
    page = visit(watch("run", "two_by_two", "--set", "tx.bits=none", "--set", "tx.rate=2000"))
    expect(page.locator("#scope .key")).to_have_text("sensor 1sensor 2")
    expect(page.locator("#response .key")).to_contain_text("symbol 3, sensor 2")
    page.get_by_role("button", name="dfe").click()
    expect(page.locator("#histogram .key")).to_have_text("of another symbolof the symbol sent")


def test_the_readings_of_two_chemicals_are_shown_and_saved(watch, visit, tmp_path):
    bits = random_bits(96)
    rows = chemicals(bits)
    np.savetxt(log := tmp_path / "log.csv", rows, delimiter=",", header="time_s,a,b", comments="")
    page = visit(watch("decode", log, "--species", 2, "--period", 1, "--preamble", literal(bits[:32])))
    expect(page.locator(".verdict")).to_contain_text("good")
    expect(page.locator("#sensor option")).to_have_text(["source, sensor 1", "source, sensor 2"])
    expect(page.locator("#trace .note")).to_contain_text(f"of {len(rows):,}")
    with page.expect_download() as saving:
        page.get_by_role("button", name="Save readings").click()
    assert np.allclose(np.loadtxt(saving.value.path(), delimiter=",", skiprows=1), rows)
