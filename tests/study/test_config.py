import pytest

from fracpipe import FracpipeError
from fracpipe.study.config.loading import check_files, dump_study, load_study
from fracpipe.study.config.model import StartAt, StudyCase
from fracpipe.study.launch import workflow_root
from fracpipe.study.storage.layout import Layout, folder_name

GRAPHS = "graphs: [{name: g, example: ring}]\n"


@pytest.fixture
def load(tmp_path):
    def loaded(text, encoding="utf-8", **overrides):
        (tmp_path / "study.yaml").write_text(text, encoding=encoding)
        return load_study(tmp_path / "study.yaml", overrides=overrides)

    return loaded


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRAPHS + "alpha: [0.5]", "alpha: unknown key 'alpha'; did you mean 'alphas'"),
        (GRAPHS + "methods: [auto, eds_cauchy]", r"methods\[1\]: .*did you mean 'eds-cauchy'"),
        (GRAPHS + "alphas: [0.5, 1.5]", r"alphas\[1\]: should be less than or equal to 1, not '1.5'"),
        (GRAPHS + "tol: 1e-8", "did you mean 'tolerance'"),
        (GRAPHS + "alphas: 0.25, 0.5", r"in square brackets, as in \[0.25, 0.5\]"),
        (GRAPHS + "dask:\n  # cluster: slurm", "dask: it has no value; give one, or delete the key"),
        (GRAPHS + "---\ntimes: [1]", "line 2: .*expected a single document"),
        ("graphs:\n\t- {name: g}", "line 2: .*indent with spaces"),
        ("graphs: {g: {path: x}}", "graphs: write a list"),
        (GRAPHS + "times: [nan]", r"times\[0\]: should be a finite number"),
        (GRAPHS + "times: []", "times: give at least one"),
        (GRAPHS + "max_steps: many", "max_steps: should be a valid integer, not 'many'"),
        (GRAPHS + "start: random", "start: write uniform, {random: SEED}"),
        (GRAPHS + "start: {nod: 3}", "start.nod: .*did you mean 'node'"),
        (GRAPHS + "start: {node: 3, random: 1}", "start: give exactly one of"),
        (GRAPHS + "dask: {cluster: slrum}", "dask.cluster: .*did you mean 'slurm'"),
        (GRAPHS + "dask: {cluster: pbs, address: 'tcp://x:1'}", "either cluster or address"),
        (GRAPHS + "dask: {cluster: slurm, memory: 4000}", "dask.memory: write a size with its unit"),
        (GRAPHS + "results: out{1}", "results: Snakemake reads braces"),
        (GRAPHS + "times: [1]\ntimes: [2]", "line 3: .*times is given twice"),
        (GRAPHS + "times: [1, 2\nalphas: [1]", "line 3: not valid YAML"),
        ("", "must hold keys and their values"),
        ("times: [1]", "graphs: this key is required"),
        ("graphs: [roads.csv]", r"graphs\[0\]: write keys and their values"),
        ("graphs: [{name: g}]", r"graphs\[0\]: give exactly one of suitesparse, url, path, example"),
        ("graphs: [{name: g, path: x, weigthed: no}]", r"graphs\[0\].weigthed: .*did you mean 'weighted'"),
        ("graphs: [{name: g, path: x, cases: [{alpha: 1, time: 2}]}]", r"cases\[0\].t: this key is required"),
        ("graphs: [{name: g, suitesparse: ../Roget}]", "write Group/Name"),
        ("graphs: [{name: g, path: x, sha256: abc}]", "64 hexadecimal digits"),
        ("graphs: [{name: =1+1, path: x}]", "would not stay text in a spreadsheet"),
        ("graphs: [{path: x}]", r"graphs\[0\]: the key name is required"),
        (f"graphs: [{{glob: x, sha256: {'a' * 64}}}]", "cannot go with glob"),
        (GRAPHS + "compare: false", "compare: .*nothing to do"),
        (GRAPHS + "laplacian: random_walk", "laplacian: .*did you mean 'random-walk'"),
        (
            GRAPHS + "compute: {difusion: {}}",
            "compute: unknown quantity 'difusion'; did you mean 'diffusion'",
        ),
        (GRAPHS + "compute: {diffuse: {}}", "did you mean 'diffusion'"),
        (GRAPHS + "compute: {apply: {}}", "unknown quantity 'apply'"),
        (
            GRAPHS + "compute: {diffusion: {source: all}}",
            "compute: diffusion does not take source; did you mean 'sources'",
        ),
        (GRAPHS + "compute: {diffusion: {keep: 5}}", "diffusion without sources does not take keep"),
        (GRAPHS + "compute: {diffusion: {sources: []}}", "compute.diffusion.sources: give at least one"),
        (GRAPHS + "compute: {mixing_time: {}}", "mixing_time needs threshold"),
        (
            GRAPHS + "compute: {mixing_time: {threshold: 0.1, t: 1}}",
            "does not take t; it takes alpha, threshold",
        ),
        (GRAPHS + "compute: {diffusion: true}", "compute.diffusion: write keys and their values"),
        ("graphs: [{name: g, path: x}, {name: G, path: y}]", "'G' is used twice"),
    ],
)
def test_a_mistake_is_named_by_its_key(load, text, message):
    with pytest.raises(FracpipeError, match=message):
        load(text)


def test_scalars_mean_what_their_keys_expect(load):
    study = load(
        "graphs: [{name: no, path: x, weighted: no}]\n"
        "tolerance: 1e-8\nstart: {node: 007}\ndask: {cluster: slurm, walltime: 10:00:00}",
        encoding="utf-8-sig",
    )
    assert (study.graphs[0].name, study.graphs[0].weighted, study.tolerance) == ("no", False, 1e-8)
    assert (study.start, study.dask.walltime) == (StartAt(node="007"), "10:00:00")


def test_a_name_may_hold_the_joiners_of_its_script(load):
    assert load("graphs: [{name: راه\u200cها, path: x}]").graphs[0].name == "راه\u200cها"


def test_a_number_written_two_ways_is_one_case(load):
    study = load(GRAPHS + "alphas: 1\ntimes: [1, 1.0, 1e0]")
    assert study.cases_of(study.graphs[0]) == [StudyCase(alpha=1, t=1)]


def test_overrides_change_single_keys_but_replace_a_start(load):
    study = load(GRAPHS + "start: {random: 1}\ndask: {cluster: pbs}", start={"node": 5}, dask={"jobs": 3})
    assert (study.start, study.dask.cluster, study.dask.jobs) == (StartAt(node="5"), "pbs", 3)


def test_every_missing_file_is_named_before_any_work(load):
    study = load("graphs: [{name: g, path: gone.csv}]\nstart: {file: u0.txt}\nmirror: nowhere")
    with pytest.raises(FracpipeError, match=r"(?s)graphs\[0\].path: .*gone.csv.*start.file.*mirror: "):
        check_files(study)


@pytest.mark.parametrize("name", ["graphs.csv", "graphs/g/input/g.csv", "iterates/g/mine.csv", "config.yaml"])
def test_a_study_whose_results_would_replace_its_own_input_is_refused(load, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for file in map(tmp_path.joinpath, (name, "graphs/g.csv")):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    harmless = load("results: .\ngraphs: [{name: g, path: graphs/g.csv}]")
    check_files(harmless, read_from=[tmp_path / "study.yaml"])
    with pytest.raises(FracpipeError, match=f"results: the study would overwrite .*{name}"):
        check_files(harmless, read_from=[tmp_path / name])
    with pytest.raises(FracpipeError, match=f"results: the study would overwrite {name}"):
        check_files(load(f"results: {tmp_path}\ngraphs: [{{name: g, path: {name}}}]"))


@pytest.mark.parametrize("name", ["config.yaml", "paper.yaml"])
def test_a_dumped_study_reads_back_the_same(load, name):
    study = load_study(workflow_root() / "config" / name)
    assert load(dump_study(study)) == study


def test_any_graph_name_gets_a_folder_of_its_own_inside_the_results(tmp_path):
    names = ["..", "../x", "a b", "a_b", "a/b", "São Paulo", "$(x)", "{y}", "x" * 300, "x" * 301, ".hidden"]
    folders = {Layout(tmp_path).graph(name).path.resolve() for name in names}
    assert len(folders) == len(names)
    assert {folder.parent for folder in folders} == {tmp_path.resolve() / "graphs"}
    assert folder_name("p2p-Gnutella30") == "p2p-Gnutella30"
