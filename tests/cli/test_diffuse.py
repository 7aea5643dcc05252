from pathlib import Path

import h5py
import numpy as np
import pytest


def decay(alpha, t):
    return lambda values: np.exp(-t * values**alpha)


def test_csv_has_a_row_for_each_node_alpha_and_time(command, town):
    outcome = command("diffuse town.csv --alpha 0.5,1 --t 0,2 --source mill")
    cases = [(alpha, t) for alpha in (0.5, 1) for t in (0, 2)]
    assert (outcome.status, outcome.out.splitlines()[0]) == (0, "node,alpha,t,u")
    assert outcome.column("node", str) == ["quay", "mill", "ford", "pond"] * 4
    assert list(zip(outcome.column("alpha"), outcome.column("t"), strict=True))[::4] == cases
    expected = np.concatenate([town(decay(*case))[:, 1] for case in cases])
    assert outcome.column("u") == pytest.approx(expected, abs=1e-10)
    assert "error bound" in outcome.err


@pytest.mark.parametrize(
    ("flags", "start"),
    [
        ("--source quay --source ford", [0.5, 0, 0.5, 0]),
        ("--source quay,ford", [0.5, 0, 0.5, 0]),
        ("--uniform", [0.25] * 4),
        ("--start masses.csv", [3, 0, 1, 0]),
        ("--uniform --largest-component", [1 / 3] * 3),
    ],
)
def test_every_kind_of_start(command, town, flags, start):
    Path("masses.csv").write_text("node,mass\nford,1\nquay,3\n")
    outcome = command(f"diffuse town.csv --alpha 0.5 --t 1 {flags}")
    assert outcome.column("u") == pytest.approx(town(decay(0.5, 1), len(start)) @ start, abs=4e-10)


def test_a_range_of_times_is_logarithmic(command):
    outcome = command("diffuse town.csv --alpha 1 --t 0.1:100:4 --t 5 --uniform")
    assert outcome.column("t")[::4] == [0.1, 1, 10, 100, 5]


def test_hdf5_holds_the_labels_the_result_and_its_bound(command, town):
    assert command("diffuse town.csv --alpha 0.5 --t 1,2 --source quay -o u.h5").out == ""
    with h5py.File("u.h5") as file:
        assert file.attrs["format_version"] == 1
        assert list(file["nodes"].asstr()) == ["quay", "mill", "ford", "pond"]
        assert (list(file["t"]), list(file["u0"])) == ([1, 2], [1, 0, 0, 0])
        assert file["u"][0, 1] == pytest.approx(town(decay(0.5, 2))[:, 0], abs=1e-10)
        assert file["error_bound"].shape == (1, 2)


def test_odd_labels_stay_text_and_the_output_serves_as_a_start(command):
    Path("odd.csv").write_text('from,to\n=1+1,"Lyon, FR"\n"Lyon, FR",#a\n#a,007\n007,$x^$\n$x^$,=1+1\n')
    command("diffuse odd.csv --directed --alpha 1 --t 1 -o u.csv --plot u.svg --source", "Lyon, FR")
    twice = command("diffuse odd.csv --directed --alpha 1 --t 1 --start u.csv")
    once = command("diffuse odd.csv --directed --alpha 1 --t 2 --source", "Lyon, FR")
    assert twice.column("node", str) == ["'=1+1", "Lyon, FR", "#a", "007", "$x^$"]
    assert twice.column("u") == pytest.approx(once.column("u"), abs=3e-10)


def test_a_picture_is_written_beside_the_numbers(command):
    assert command("diffuse town.csv --alpha 0.5,1 --t 1 --source quay --plot u.png").column("u")
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")


def test_a_missed_tolerance_gives_status_1_and_still_the_result(command):
    outcome = command("diffuse example:grid --alpha 0.5 --t 1 --source 0 --max-steps 2")
    assert (outcome.status, len(outcome.column("u"))) == (1, 400)
    assert "not converged" in outcome.err


def test_a_notice_goes_to_standard_error_and_names_flags(command):
    Path("pair.txt").write_text("a b\nb a\n")
    outcome = command("diffuse pair.txt --alpha 1 --t 1 --source a --labels name")
    assert outcome.status == 0 and "notice: pair.txt: --labels has no effect" in outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("town.csv --source Mil", "no node 'Mil'; the nearest labels are 'mill'"),
        ("town.csv --source pond --largest-component", "outside the largest strong component"),
        ("town.csv", "exactly one of --source"),
        ("town.csv --uniform --source mill", "exactly one of --source"),
        ("absent.csv --uniform", "cannot read absent.csv"),
        ("town.csv --start absent.csv", "cannot read absent.csv"),
        ("town.csv --uniform --alpha 1.5", "--alpha must be above 0 and at most 1, not 1.5"),
        ("town.csv --uniform --t nan", "--t must be finite"),
        ("town.csv --uniform --t soon", "not 'soon'"),
        ("town.csv --uniform --t 0:1:5", "0 < FIRST < LAST"),
        ("town.csv --uniform --weight cost", "no single column 'cost'"),
        ("town.csv --uniform --plot u.doc", "must end in one of .png"),
        ("town.csv --uniform -o u.ods", "must end in one of .csv"),
        ("town.csv --uniform -o absent/u.csv", "there is no folder absent"),
        ("town.csv --uniform -o town.csv", "is an input"),
        ("example:ring --uniform --directed", "do not apply to an example"),
    ],
)
def test_bad_input_gives_status_2_a_message_and_no_change_to_the_output(command, flags, message):
    Path("u.csv").write_text("old")
    outcome = command(f"diffuse --alpha 0.5 --t 1 -o u.csv {flags}")
    assert (outcome.status, outcome.out, Path("u.csv").read_text()) == (2, "", "old")
    assert message in outcome.err
