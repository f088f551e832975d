import csv
import shutil
from pathlib import Path

import pytest

import molstream
from nodes.dsp.statistics import Tally
from nodes.errors import InputError
from pipeline.jobs.evaluate import campaign
from pipeline.jobs.evaluate.pooling import pooled
from tests.support import ROOT

OPTIONS = {"truth": "bench.bits", "preamble_bits": 32, "progress": False}


@pytest.fixture(autouse=True)
def _beside_the_recordings(tmp_path, monkeypatch):
    for path in [*ROOT.glob("configs/bench*"), *ROOT.glob("configs/senders.c*")]:
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


def results(folder="out"):
    with Path(folder, "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_file_has_a_row_as_decode_counts_it_and_text_stays_text():
    Path("=broken.csv").write_bytes(b"\0\1\2" * 99)
    rows = ["bench_300ms.csv;0,3;=1+1", "=broken.csv;1;-5", "absent.csv;1;µ", "bench_400ms.csv;soon;", "-;1;"]
    Path("index.csv").write_text("\r\n".join(["File;Period;note", *rows]), "utf-8-sig")
    found = molstream.evaluate("index.csv", out="out", workers=2, **OPTIONS)
    good, *bad = results()
    sent = Path("bench.bits").read_text()
    decoded = molstream.decode("bench_300ms.csv", period=0.3, preamble=sent[:32], truth="bench.bits")
    assert (int(good["errors"]), good["bits"], good["verdict"]) == (decoded.errors, "368", decoded.verdict)
    assert [(row["verdict"], row["errors"]) for row in bad] == [("failed", "")] * 4
    assert "no such file" in bad[1]["reason"] and "period: must be" in bad[2]["reason"]
    assert (good["note"], bad[0]["file"], bad[0]["note"], bad[1]["note"]) == ("'=1+1", "'=broken.csv", "-5", "µ")
    assert sum(group["undecoded"] for group in found.groups) == 4 and Path("out/ber.pdf").exists()


def test_it_resumes_and_decodes_again_only_what_has_changed(monkeypatch):
    files, scored, score = ["bench_1000ms.csv", "copy.csv"], [], campaign.score
    shutil.copy(files[0], files[1])
    monkeypatch.setattr(campaign, "score", lambda entry: scored.append(entry.name) or score(entry))
    first = molstream.evaluate(files, period=1, out="out", workers=1, **OPTIONS)
    with Path("out/journal.jsonl").open("a") as journal, Path("copy.csv").open("a") as log:
        journal.write('\n["cut sh')
        log.write("\n")
    assert molstream.evaluate(files, period=1, out="out", workers=1, **OPTIONS).rows == first.rows
    assert scored == [*files, "copy.csv"] and first.groups[0]["bits"] == 2 * 368


def test_results_of_something_else_are_not_replaced():
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        molstream.evaluate("bench_index.csv", out="out")


def test_senders_are_counted_by_packet_and_a_missed_one_is_half_wrong():
    packets = molstream.decode("senders.csv", period=0.1, senders="senders.codes").summary["packets"]
    lines = [f"{packet['sender']} {packet['payload']}" for packet in [*packets, packets[0]]]
    Path("senders.sent").write_text("\n".join(lines))
    (row,) = molstream.evaluate(
        "senders.csv", period=0.1, senders="{stem}.codes", truth="{stem}.sent", progress=False
    ).rows
    assert (row["packets"], row["found"], row["false"]) == (len(packets) + 1, len(packets), 0)
    assert row["errors"] == len(packets[0]["payload"]) // 2


def test_recordings_that_disagree_widen_the_pooled_interval():
    def interval(errors):
        (group,) = pooled([{"receiver": "a", "bits": 200, "tally": vars(Tally(200, n, 0, n))} for n in errors], [])
        return group["high"] - group["low"]

    assert interval([0, 0, 0, 0, 0, 60]) > 3 * interval([10] * 6)
