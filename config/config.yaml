# The default study. It needs no network. README.md, beside this file, lists every key.
results: results
graphs:
  - {name: minnesota, example: minnesota}
  - {name: random-directed, example: random-directed}
  # - {name: flights, path: data/flights.csv, directed: true}
  # - {name: Roget, suitesparse: Pajek/Roget, weighted: false}
alphas: [0.5, 0.75]
times: [1, 10]
methods: [polynomial, si-spectral, si-time, eds-laplace, eds-cauchy, auto]
desingularizations: [none, corrected, implicit]
# start: {node: LABEL}
tolerance: 1.0e-10
max_steps: 120
keep_iterates: 1
