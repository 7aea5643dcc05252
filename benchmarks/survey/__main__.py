import argparse

from benchmarks import survey
from benchmarks.survey.inputs import KINDS
from benchmarks.survey.table import SIZES, TIME_LIMIT

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.survey", description=survey.__doc__)
    parser.add_argument("patterns", nargs="*", help="rows by name, with * for any text; by default all")
    parser.add_argument("--kind", choices=KINDS, help="only this kind of graph")
    parser.add_argument("--size", choices=SIZES, help="only this size")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=int, default=TIME_LIMIT, help="seconds for one row at one size")
    parser.add_argument("--folder", help="keeps the files and studies that the rows read, for a later run")
    survey.main(**vars(parser.parse_args()))
