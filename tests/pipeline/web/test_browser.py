"""The page in real Chromium."""

import os
import re

import numpy as np
from playwright.sync_api import expect

from benchmarks.recordings_data import disturbed, packet_log
from pipeline.config.schema import Config
from tests.pipeline.runs import chain
from tests.sensors import literal, random_bits
from tests.support import wait_for

# Axes and grids are grey, so pixels with a hue are data.
COLOURED_PIXELS = """canvas => {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d", { willReadFrequently: true });
    copy.drawImage(canvas, 0, 0);
    const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 === 0 && data[at + 3] > 200 && Math.abs(red - data[at + 2]) > 100).length;
}"""


def expect_filled(page, *panels):
    for panel in panels:
        canvas = page.locator(f"#{panel} canvas")
        expect(canvas).to_be_visible()
        wait_for(lambda canvas=canvas: canvas.evaluate(COLOURED_PIXELS) > 50)


def shown_rate(page, receiver, least_bits):
    """From the table's row for the present stretch, once that is long enough."""

    def rate():
        page.wait_for_timeout(100)
        cells = page.locator("#results tr.present td").all_inner_texts()
        bits, errors = (int(cell.replace(",", "")) for cell in cells[2:4]) if cells else (0, 0)
        return bits >= least_bits and cells[1] == receiver and [errors / bits]

    return wait_for(rate)[0]


def test_the_plots_fill_and_a_swap_to_mlsd_makes_the_error_rate_fall(launch, visit):
    run = launch(Config.load("live").to_dict(), "--web")
    page = visit(run)
    expect(page.locator("#state")).to_have_text("Running")
    expect_filled(page, "scope", "response", "histogram", "rates")
    expect(page.locator("#graph li b")).to_have_text(["tx", "channel", "sampler", "equalizer", "detector", "meter"])
    expect(page.locator("#histogram .key")).to_contain_text("threshold 0.")
    before = shown_rate(page, "matched", 2000)

    page.get_by_role("button", name="Pause").click()
    paused = page.inner_text("#scope .note")
    page.get_by_role("button", name="mlsd").dblclick()
    expect(page.get_by_role("button", name="mlsd", pressed=True)).to_be_visible()
    assert shown_rate(page, "mlsd", 7000) < before / 3
    expect(page.locator("#histogram .note")).to_have_text("mlsd has no soft values")
    assert page.inner_text("#scope .note") == paused
    page.get_by_role("button", name="Pause").press("Space")
    expect(page.locator("#scope .note")).not_to_have_text(paused)

    molecules = page.get_by_role("textbox", name="Molecules in a full pulse")
    molecules.fill("-5")
    molecules.press("Enter")
    expect(page.locator("#answer")).to_contain_text("greater than 0")
    expect(molecules).to_have_value("15000")
    molecules.fill("3e4")
    molecules.press("Enter")
    expect(molecules).to_have_value("30000")
    expect(page.locator("#response .key")).to_contain_text("at first")
    expect(page.locator("#results tr.present")).to_contain_text("link.molecules=30000")
    molecules.fill("")
    molecules.press("Enter")
    expect(page.locator("#results tr.present")).to_contain_text("link.molecules=15000")  # the paper has 20000
    expect(molecules).to_have_value("15000")

    page.get_by_role("button", name="Dark").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(13, 17, 23)")
    page.get_by_role("button", name="Stop run").click()
    expect(page.locator("#state")).to_have_text("Finished")
    expect(molecules).to_be_disabled()
    result = run.finish()["results"]["detector"]
    assert [stretch["receiver"] for stretch in result["stretches"]] == ["matched", "mlsd", "mlsd", "mlsd"]
    assert page.inner_text("#totals").endswith(f" {result['bits']:,} symbols")
    total = ["detector", "total", f"{result['bits']:,}", f"{result['errors']:,}"]
    assert page.locator("#results tr.total td").all_inner_texts()[:4] == total
    page.set_viewport_size({"width": 360, "height": 740})
    edges = page.locator("#results td").evaluate_all("cells => cells.map(cell => cell.getBoundingClientRect().right)")
    assert 0 < max(edges) <= 360


def test_six_receivers_are_shown_and_the_chosen_one_is_swapped(launch, visit):
    run = launch(chain("compare", "tx.bits=none", "tx.rate=30"), "--web")
    page = visit(run)
    expect(page.locator("#results tbody tr")).to_have_count(6)
    expect_filled(page, "scope", "rates")
    page.get_by_role("combobox", name="Detector").select_option("dfsd")
    page.get_by_role("button", name="fse").click()
    receivers = page.locator("#results tr.present td:nth-child(2)")
    expect(receivers).to_have_text(["symbol_rate", "matched", "fse", "dfe", "fse", "mlsd"])
    expect(page.locator("#results tbody")).to_contain_text("and 1 earlier, in the total")
    run.process.kill()
    expect(page.locator("#state")).to_have_text("Disconnected")
    assert set(page.locator("#graph .state").all_inner_texts()) == {"unknown"}


def test_a_serial_source_with_no_known_bits_is_shown_until_it_is_unplugged(launch, visit):
    device, port = os.openpty()
    nodes = {
        "constructor": {"type": "serial_source", "port": os.ttyname(port), "counts": True},
        "2": {"type": "sampler", "input": "constructor"},
        "<img src=x>": {"type": "mlsd", "input": "2"},
    }
    run = launch({"nodes": nodes}, "--web")
    page, random = visit(run), np.random.default_rng(1)

    def decided():
        os.write(device, "".join(f"{count}\r\n" for count in random.poisson(9, 60)).encode())
        page.wait_for_timeout(100)
        return page.locator("#histogram canvas").count()

    wait_for(decided)
    expect_filled(page, "scope", "response", "trace")
    expect(page.locator("#graph li b")).to_have_text(list(nodes))
    expect(page.locator("#histogram .key")).to_have_text("bit unknown")
    expect(page.locator("#trace .note")).to_contain_text("readings 1 to")
    assert not any(page.is_visible(panel) for panel in ("#rates", "#results", "#large", "#receptions", "#packets"))
    os.close(device)
    os.close(port)
    expect(page.locator("#state")).to_have_text("Failed")
    expect(page.get_by_role("alert")).to_contain_text("unplugged")
    run.finish(status=1)


def test_packets_are_listed_with_their_verdicts_and_doubts(launch, visit, tmp_path):
    preamble = random_bits(32)
    packets = [np.concatenate((preamble, random_bits(96, seed))) for seed in (2, 3)]
    trace, starts = packet_log(packets, np.array([20, 30]), np.ones(2))
    trace = disturbed(trace, starts[1] + 70, 1)["stuck"]
    np.savetxt(tmp_path / "log.csv", trace, delimiter=",", header="time_s,reading", comments="")
    nodes = {
        "log": {"type": "file_source", "path": "log.csv", "follow": True},
        "tracker": {"type": "tracker", "input": "log", "period": 1, "preamble": literal(preamble), "packets": True},
        "detector": {"type": "mlsd", "input": "tracker"},
        "out": {"type": "file_sink", "input": "detector", "path": "out.bits"},
    }
    lines = visit(launch({"nodes": nodes}, "--web")).locator("#packets li")
    expect(lines).to_have_text(
        [re.compile(r"doubtful, .*stuck or saturated"), re.compile(r"^1 · 19\.\d+ sgood, 96 bits")]
    )


def test_messages_are_listed_as_text(launch, visit):
    texts = ["<img src=x onerror=alert(1)>", "two\nlines"]
    nodes = {"tx": {"type": "text_source", "texts": texts, "repeat": True, "rate": 4}}
    for kind in ("framer", "deframer"):
        nodes[kind] = {"type": kind, "input": list(nodes)[-1]}
    page = visit(launch({"nodes": nodes}, "--web"))
    expect(page.locator("#messages ol")).to_contain_text(texts[0])
    expect(page.locator("#messages ol")).to_contain_text(r"two\nlines")
    expect(page.locator("#messages .heading")).to_contain_text("whole, 0 damaged")
    assert page.locator("#messages img").count() == 0
