"""From a whole graph to its largest strong component."""

from fracpipe.errors import FracpipeError
from fracpipe.study.storage import graph_store
from fracpipe.study.storage.receipts import Receipt
from fracpipe.study.storage.stored_task import StoredTask


def find_component(task: StoredTask) -> Receipt:
    whole = graph_store.read_graph(task.folder.whole_graph)
    graph = whole.largest_component()
    if len(graph) < 2:
        hint = "; if its edges have no direction, set directed: false" if whole.directed else ""
        raise FracpipeError(f"no two nodes of the graph can reach each other{hint}")
    graph_store.write_graph(task.path, graph, whole=whole, originals=[task.folder.whole_graph])
    adjacency = graph.adjacency
    return task.finish(
        n=len(graph),
        nnz=adjacency.nnz,
        nnz_asymmetric=int((adjacency - adjacency.T).count_nonzero()),
        directed=graph.directed,
        nodes_in_file=len(whole),
    )
