import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest

from fracpipe import FracpipeError, read_graph
from fracpipe.readers import limits

EDGES = b"a,b\nb,a\n"
MTX = b"%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n"
COLUMNS = b"%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4\n"


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


PACKINGS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"g.csv": data, "readme.html": b"<html>", "__MACOSX/._g.csv": b"\0"}),
    "tar": lambda data: tarred({"g/README.g": b"x", "g/meta.g": b"x", "g/out.g": data, "g/notes.txt": b"x"}),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_packing_is_recognised_whatever_the_name(read, packing):
    assert read(PACKINGS[packing](EDGES), "download").edges == {("a", "b"): 1, ("b", "a"): 1}


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_packed_file_that_is_cut_short_is_refused(read, packing):
    with pytest.raises(FracpipeError, match="cut short"):
        read(PACKINGS[packing](EDGES)[:-6])


@pytest.mark.parametrize("packing", PACKINGS)
def test_unpacking_stops_at_the_limit(read, packing, monkeypatch):
    monkeypatch.setattr(limits, "BYTES_ANY_FILE_MAY_UNPACK_TO", 2**20)
    with pytest.raises(FracpipeError, match="unpacks to more than 1 MiB"):
        read(PACKINGS[packing](EDGES * 2**18))


def test_packing_may_not_nest_without_end(read):
    data = EDGES
    for _ in range(5):
        data = gzip.compress(data)
    with pytest.raises(FracpipeError, match="layers deep"):
        read(data)


def test_a_suitesparse_matrix_is_found_among_its_attachments(read):
    found = read(tarred({"g/g_b.mtx": COLUMNS, "g/g_coord.mtx": COLUMNS, "g/g.mtx": MTX}))
    assert found.facts["member"] == "g/g.mtx"
    assert found.graph.coordinates.tolist() == [[1, 3], [2, 4]]


def test_of_two_likely_members_the_user_names_one(read):
    data = zipped({"data/old.csv": b"x,y\n", "data/new.csv": EDGES})
    with pytest.raises(FracpipeError, match=r"'data/old\.csv'.*'data/new\.csv'"):
        read(data)
    assert read(data, part="new.csv").labels == ["a", "b"]


def test_no_member_is_written_to_disk(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    (tmp_path / "g.tgz").write_bytes(tarred({"../edges.csv": EDGES}))
    assert len(read_graph(tmp_path / "g.tgz")) == 2
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["g.tgz", "inner"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n<!DOCTYPE html>\n<html><title>404</title></html>", "HTML page"),
        (b"<html>\n<head><title>301 Moved</title></head>", "HTML page"),
        (b"404: Not Found", "server's error message"),
        (b'<?xml version="1.0"?>\n<Error><Code>AccessDenied</Code></Error>', "neither GraphML nor GEXF"),
        (b"version https://git-lfs.example/spec/v1\noid sha256:0\nsize 1\n", "Git LFS"),
        (b'{"error": "no such graph"}', "JSON"),
        (b"digraph G {\n a -> b\n}", "DOT"),
        (b"\x80\x04\x95\x07\x00\x00\x00\x00\x00\x00\x00]\x94.", "neither text nor"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx"),
        (zipped({"[Content_Types].xml": b'<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "XML entities"),
    ],
)
def test_what_is_no_graph_is_called_by_its_name(read, content, message):
    with pytest.raises(FracpipeError, match=message):
        read(content, "graph.mtx")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(FracpipeError, match=f"cannot read .*{path.name}"):
            read_graph(path)


@pytest.mark.parametrize(
    "options",
    [{"format": "dot"}, {"directed": "no"}, {"columns": "ab"}, {"delimiter": "::"}, {"encoding": "klingon"}],
)
def test_a_wrong_option_is_refused_by_name(read, options):
    with pytest.raises(FracpipeError, match=next(iter(options))):
        read(EDGES, **options)


def test_a_second_layer_of_packing_does_not_raise_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "BYTES_ANY_FILE_MAY_UNPACK_TO", 2**20)
    stream = io.BytesIO()
    np.savez_compressed(stream, matrix=np.zeros((700, 700)))
    with zipfile.ZipFile(stream, "a") as archive, archive.open("stored.npy", "w") as member:
        np.save(member, np.zeros(10**4))
    assert len(read(stream.getvalue()).graph) == 700
    with pytest.raises(FracpipeError, match="unpacks to more than"):
        read(gzip.compress(stream.getvalue()))
