"""What all the runs on a component share: its null vector, extreme eigenvalues and elimination order."""

from fracpipe import experiment
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.storage import comparison_store, graph_store
from fracpipe.study.storage.receipts import Receipt
from fracpipe.study.storage.stored_task import StoredTask


def find_spectrum(task: StoredTask) -> Receipt:
    graph = graph_store.read_graph(task.folder.component)
    order = experiment.elimination_order(graph)
    with collected_notices() as notices:
        spectrum = experiment.spectrum_for_a_study(graph, order)
    comparison_store.write_spectrum(task.path, spectrum, order)
    return task.finish(lambda_2=float(spectrum.lambda_2), lambda_n=float(spectrum.lambda_n), notices=notices)
