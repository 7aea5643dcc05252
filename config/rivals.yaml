# The paper's methods against rivals, whose code in rivals/ is there to be copied. It needs no network.
# Run it from the folder above this one: fracpipe run config/rivals.yaml
results: results-rivals
graphs:
  - {name: minnesota, example: minnesota}
  - {name: random-directed, example: random-directed}
  # - {name: Roget, suitesparse: Pajek/Roget, weighted: false}
alphas: [0.5, 0.75]
times: [1, 10]
methods:
  - polynomial
  - si-spectral
  - eds-cauchy
  - auto
  - {name: aaa, rule: "config/rivals/aaa.py:poles"}
  - {name: adaptive, rule: "config/rivals/adaptive.py:poles"}
  - {name: contour, run: "config/rivals/contour.py:quadrature"}
  # This one needs SciPy 1.17.
  - {name: scipy, run: "config/rivals/restarted.py:scipy_krylov", options: {length: [50, 150]}}
  - {name: diffuse, run: "config/rivals/default.py:diffuse"}
# The study takes the steady state out of the start, for the rivals too, and charges them for finding it.
# Add `none` to see them without: diffuse, which finds its own, then pays only once.
desingularizations: [implicit]
tolerance: 1.0e-10
max_steps: 120
keep_iterates: 10
timings: 3
time_limit: 120
