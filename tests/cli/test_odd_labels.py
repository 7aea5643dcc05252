"""Labels with characters that XML, Excel or HDF5 cannot hold give files that open."""

import zipfile
from xml.etree import ElementTree

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fracpipe.cli.writing import Result, panels, write_result

ODD = ["a\uffff", "a\ufffe", "a\ud800", "a\0b", "a\x0b", "a\x1b[0m", "]]>--><&", "é😀"]
SHOWN = [r"a\uffff", r"a\ufffe", r"a\ud800", r"a\x00b", r"a\x0b", r"a\x1b[0m", "]]>--><&", "é😀"]


def written(labels, path):
    write_result(Result({}, labels, {"u": np.ones(len(labels))}), path)
    return path


def labels_in_workbook(path):
    with zipfile.ZipFile(path) as book:
        for name in book.namelist():
            ElementTree.fromstring(book.read(name))
    return [row[0] for row in openpyxl.load_workbook(path).active.values][1:]


def test_a_workbook_shows_such_characters_as_escapes(tmp_path):
    assert labels_in_workbook(written(ODD, tmp_path / "u.xlsx")) == SHOWN


def test_a_label_is_cut_to_what_a_cell_of_excel_holds(tmp_path):
    (label,) = labels_in_workbook(written(["😀" * 20_000], tmp_path / "u.xlsx"))
    assert label == "😀" * 16_383 + "…"


def test_hdf5_keeps_all_but_nul_and_half_characters(tmp_path):
    with h5py.File(written(ODD, tmp_path / "u.h5")) as file:
        assert list(file["nodes"].asstr()) == [*ODD[:2], *SHOWN[2:4], *ODD[4:]]


@given(st.lists(st.text(st.characters(categories=["Cc", "Cs", "Cn", "Co", "Z"]), min_size=1), min_size=1))
def test_any_labels_give_files_that_open(tmp_path, labels):
    assert len(labels_in_workbook(written(labels, tmp_path / "u.xlsx"))) == len(labels)
    with h5py.File(written(labels, tmp_path / "u.h5")) as file:
        assert len(file["nodes"].asstr()[()]) == len(labels)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_picture_with_them_in_its_title_is_well_formed(tmp_path):
    with panels(tmp_path / "u.svg", [" ".join(ODD)]):
        pass
    ElementTree.parse(tmp_path / "u.svg")
    assert " ".join(SHOWN[:6]) in (tmp_path / "u.svg").read_text(encoding="utf-8")
