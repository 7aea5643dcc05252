"""Limits on what a file may claim, checked before anything is allocated for the claim."""

MOST_NODES = 10**9
NODES_ANY_FILE_MAY_DECLARE = 10**7
MOST_UNPACKED_BYTES = 32 * 2**30
BYTES_ANY_FILE_MAY_UNPACK_TO = 256 * 2**20
LARGEST_PACKING_RATIO = 200
MOST_PACKING_LAYERS = 4
MOST_MATRICES_IN_A_STACK = 10**5
MOST_COLUMNS_OF_AN_EDGE_LIST = 1000
MOST_BYTES_IN_A_ROW = 2**20


def most_nodes(file_size: int) -> int:
    """A real graph spends at least a byte on each node, so a small file cannot claim much memory."""
    return min(MOST_NODES, max(NODES_ANY_FILE_MAY_DECLARE, file_size))


def most_unpacked_bytes(packed_size: int) -> int:
    return min(MOST_UNPACKED_BYTES, max(BYTES_ANY_FILE_MAY_UNPACK_TO, LARGEST_PACKING_RATIO * packed_size))
