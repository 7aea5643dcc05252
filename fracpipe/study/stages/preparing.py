"""From a graph's file to the graph, and to its largest strong component."""

from fracpipe.errors import FracpipeError
from fracpipe.graph.examples import example_graph
from fracpipe.graph.graph import Graph
from fracpipe.readers.reading import read_graph
from fracpipe.study.config.model import Reading
from fracpipe.study.stages.fetching import source_of
from fracpipe.study.storage import graph_store
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.receipts import Receipt, stamp


def fetched_graph(folder: GraphFolder, reading: Reading) -> Graph:
    source = source_of(folder)
    if source["kind"] != "example":
        nodes = folder.nodes / source["nodes"] if "nodes" in source else None
        return read_graph(folder.input / source["file"], nodes=nodes, **reading.model_dump())
    # An example's edges all weigh 1, so `directed` is the one option that can change it.
    graph = example_graph(source["source"])
    edges = graph.adjacency.maximum(graph.adjacency.T) if reading.directed is False else graph.adjacency
    return Graph(edges, graph.labels, directed=reading.directed, coordinates=graph.coordinates)


def find_component(folder: GraphFolder, reading: Reading) -> Receipt:
    whole = fetched_graph(folder, reading)
    graph = whole.largest_component()
    if len(graph) < 2:
        hint = "; if its edges have no direction, set directed: false" if whole.directed else ""
        raise FracpipeError(f"no two nodes of the graph can reach each other{hint}")
    graph_store.write_graph(folder.component, graph, whole=whole)
    adjacency = graph.adjacency
    facts = {
        "n": len(graph),
        "nnz": adjacency.nnz,
        "nnz_asymmetric": int((adjacency - adjacency.T).count_nonzero()),
        "directed": graph.directed,
        "nodes_in_file": len(whole),
    }
    return Receipt(stamp(folder, [folder.component]), facts)
