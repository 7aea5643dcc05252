import pytest
from hypothesis import given
from hypothesis import strategies as st

from fracpipe import FracpipeError
from fracpipe.output import from_spreadsheet_safe, replacing, spreadsheet_safe


@pytest.mark.parametrize(
    ("fault", "seen"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, ""), FracpipeError)]
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, fault, seen):
    (tmp_path / "u.csv").write_text("old")
    with pytest.raises(seen), replacing(tmp_path / "u.csv") as temporary:
        temporary.write_text("half")
        raise fault
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    (tmp_path / "u.csv").touch(0o600)
    (tmp_path / "link.csv").symlink_to("u.csv")
    with replacing(tmp_path / "link.csv") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "u.csv").read_text() == "new"
    assert (tmp_path / "u.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1", "\t=1"])
def test_a_formula_gets_an_apostrophe(text):
    assert spreadsheet_safe(text) == f"'{text}"


@pytest.mark.parametrize("text", ["-1", "+2.5e3", "a=b", "007", "", "'s", "'-1"])
def test_other_text_stays_as_it_is(text):
    assert spreadsheet_safe(text) == text


@given(st.text("'=+-@ \t1.a", max_size=5))
def test_the_apostrophe_comes_off_exactly_where_it_was_put(text):
    assert from_spreadsheet_safe(spreadsheet_safe(text)) == text


@pytest.mark.parametrize(
    ("folder", "file", "copy"),
    [(0o755, 0o644, 0o644), (0o755, 0o640, 0o640), (0o755, 0o400, 0o600), (0o700, 0o644, 0o600)],
)
def test_a_copy_is_never_more_readable_than_its_original(tmp_path, folder, file, copy):
    original = tmp_path / "data/participants.tsv"
    original.parent.mkdir()
    original.touch()
    original.chmod(file)
    original.parent.chmod(folder)
    (tmp_path / "copy.tsv").touch()
    (tmp_path / "copy.tsv").chmod(0o644)
    with replacing(tmp_path / "copy.tsv", originals=[original]) as temporary:
        assert not temporary.stat().st_mode & 0o044 & ~copy
    assert (tmp_path / "copy.tsv").stat().st_mode & 0o777 == copy
