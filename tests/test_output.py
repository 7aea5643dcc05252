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
