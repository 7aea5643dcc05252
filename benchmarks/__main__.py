import importlib
import sys

PARTS = (
    "everyday",
    "models",
    "estimates",
    "fits",
    "fit_errors",
    "gradients",
    "layers",
    "workloads",
    "costs",
    "heuristics",
    "bounds",
    "pagerank",
    "paper_graphs",
    "large_graphs",
    "survey",
    "study_overhead",
    "study_fan_out",
    "study_scale",
    "study_compute",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no benchmark is called {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        importlib.import_module(f"benchmarks.{part}").main()
        print(flush=True)
