import pytest

from fracpipe.readers.loading import GraphReader, read_graph_file


class Read:
    """A reading, in the plain form that tests compare."""

    def __init__(self, reading):
        self.graph = reading.graph
        self.labels = [str(label) for label in self.graph.labels]
        entries = self.graph.adjacency.todok().items()
        self.edges = {(self.labels[row], self.labels[column]): weight for (row, column), weight in entries}
        self.facts = reading.facts
        self.credit = reading.credit
        self.notices = " | ".join(reading.notices)


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graphs")

    def saved(content, name="graph.txt"):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.fixture(scope="session")
def asked(write):
    """The options about which a file's refusal asks."""

    def options_asked(content, name="graph.txt", **options):
        reader = GraphReader(write(content, name), **options)
        return {option for one in reader.open_questions(reader.attempt({})) for option in one.options}

    return options_asked


@pytest.fixture(scope="session")
def read(write, asked):
    """Save text or bytes under a name, and read the file.

    Nearly every small sample leaves its direction open, and is then read as directed. `asked` tests that.
    """

    def save_and_read(content, name="graph.txt", **options):
        if "directed" in asked(content, name, **options):
            options["directed"] = True
        return Read(read_graph_file(write(content, name), **options))

    return save_and_read
