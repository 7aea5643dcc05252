"""Workbooks, animations, and the notices about pictures and sinks."""

import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from PIL import Image, ImageSequence

from fracpipe.cli import workbook

LABELS = ["=1+1", "007", "SEPT1", "#N/A", "1e5", "Zürich"]


def sheets(path):
    return [list(sheet.values) for sheet in openpyxl.load_workbook(path)]


def test_a_workbook_has_numbers_as_numbers_and_labels_as_text(command):
    edges = "".join(f'"{a}","{b}"\n' for a, b in zip(LABELS, LABELS[1:] + LABELS[:1], strict=True))
    Path("ring.csv").write_text(f"source,target\n{edges}", encoding="utf-8")
    assert command("diffuse ring.csv --directed --alpha 1 --t 0.5 --source SEPT1 -o u.xlsx").status == 0
    header, *rows = openpyxl.load_workbook("u.xlsx").active.iter_rows()
    assert [cell.value for cell in header] == ["node", "alpha", "t", "u"]
    assert {"".join(cell.data_type for cell in row) for row in rows} == {"snnn"}
    u = {row[0].value: row[3].value for row in rows}
    # The number of jumps is Poisson.
    poisson = [sum(0.5**k / math.factorial(k) for k in range(hops, 30, 6)) for hops in range(6)]
    assert [u[label] for label in LABELS[2:] + LABELS[:2]] == pytest.approx(np.exp(-0.5) * np.array(poisson))


def test_a_long_table_goes_on_in_further_sheets_and_infinity_is_written_out(command, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 3)
    command("passage-times town.csv --target quay -o times.xlsx")
    assert sheets("times.xlsx") == [
        [("node", "time"), ("quay", 0), ("mill", "inf")],
        [("node", "time"), ("ford", "inf"), ("pond", "inf")],
    ]


def test_a_workbooks_columns_are_wide_enough_for_their_labels(command):
    Path("air.csv").write_text("from,to\nDeadhorse,Wiley Post-Will Rogers Memorial\n")
    command("diffuse air.csv --undirected --alpha 1 --t 1 --uniform -o u.xlsx")
    assert openpyxl.load_workbook("u.xlsx").active.column_dimensions["A"].width > 31


def test_a_pdf_has_fonts_that_publishers_take(command):
    command("diffuse town.csv --alpha 0.5 --t 1 --source quay --plot u.pdf")
    assert b"/FontFile2" in Path("u.pdf").read_bytes()
    assert b"/Type3" not in Path("u.pdf").read_bytes()


def test_a_workbook_of_pairs_has_the_rows_of_the_csv(command):
    printed = command("kernel town.csv --alpha 0.5 --t 1,2").out.splitlines()
    command("kernel town.csv --alpha 0.5 --t 1,2 -o k.xlsx")
    for row, line in zip(sheets("k.xlsx")[0][1:], printed[1:], strict=True):
        assert row[:2] == tuple(line.split(",")[:2])
        assert row[2:] == pytest.approx(tuple(map(float, line.split(",")[2:])))


def test_a_gif_has_a_frame_for_each_time_and_a_still_picture_says_what_it_leaves_out(command):
    words = "diffuse town.csv --alpha 0.5,1 --t 0.1,0.2,0.4,0.8,1.6 --source quay -o u.csv --plot"
    assert "shows 4 of the 5 times; a .gif animates" in command(words, "u.png").err
    assert "shows" not in command(words, "u.gif").err
    with Image.open("u.gif") as film:
        assert len({frame.convert("RGB").tobytes() for frame in ImageSequence.Iterator(film)}) == 5


def test_a_large_graph_gets_a_map_only_with_coordinates_and_is_told_so(command):
    Path("line.csv").write_text("from,to\n" + "".join(f"n{k},n{k + 1}\n" for k in range(1600)))
    Path("places.csv").write_text("name,lon,lat\n" + "".join(f"n{k},{k},{k % 7}\n" for k in range(1601)))
    words = "diffuse line.csv --undirected --alpha 1 --t 1 --source n0 -o u.csv --plot"
    assert "no map: the graph has no coordinates" in command(words, "without.png").err
    assert "no map" not in command(words, "with.png", "--nodes", "places.csv").err
    with Image.open("with.png") as mapped, Image.open("without.png") as bare:
        assert mapped.width > bare.width


def test_mass_that_drains_into_a_sink_draws_a_notice_which_is_no_failure(command, town):
    share = town(lambda x: np.exp(-10 * x))[3, 0]
    outcome = command("diffuse town.csv --alpha 1 --t 20,10,0.1 --source quay")
    assert outcome.status == 0
    assert f"by t = 10 at alpha = 1, {share:.0%} of the mass has gone into sinks" in outcome.err
    assert "'pond'; --largest-component" in outcome.err
    for flags in (
        "--t 0.1 --source quay",
        "--t 10 --source pond",
        "--t 10 --source quay --largest-component",
    ):
        assert "sinks" not in command(f"diffuse town.csv --alpha 1 {flags}").err


def test_infinite_passage_times_are_explained(command):
    said = command("passage-times town.csv --target quay").err
    assert "inf at 3 of 4 nodes, since the walk may end in a sink" in said
    assert "'pond'; --largest-component" in said
    assert "inf" not in command("passage-times town.csv --target pond").err
