graphs:
- name: town
  path: graphs/town/input/town.csv
  sha256: a4c48d7367f30d00624674893d46368c4510fb06c9d5e6e01407f8ee900c7f62
  weighted: true
  start: {random: 0}
results: results
alphas: [0.5, 1.0]
times: [1.0]
compute:
  diffusion: {sources: all}
  return_probability: {nodes: all}
  passage_times:
    targets: [pond]
  mean_return_probability: {}
laplacian: combinatorial
compare: false
methods: [polynomial, si-spectral, si-time, eds-laplace, eds-cauchy]
desingularizations: [corrected, implicit]
start: {random: 0}
tolerance: 1.0e-10
max_steps: 200
keep_iterates: 1
