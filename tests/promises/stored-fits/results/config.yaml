graphs:
- name: scan/1
  path: graphs/scan_1-8c494cfd/input/stack-1.mat
  sha256: 6a9c154b65e9a214e2a2e17707767c407058ceab2e6362288111bfbe66816d8e
  nodes: graphs/scan_1-8c494cfd/nodes/regions.txt
  weighted: true
  start: {random: 0}
- name: scan/2
  path: graphs/scan_2-0987d731/input/stack-2.mat
  sha256: cfd3b472c0454ad15ddf2d3546a05faac5fef17b8091c9c6ac7d982cd0f36b07
  nodes: graphs/scan_2-0987d731/nodes/regions.txt
  weighted: true
  start: {random: 0}
- name: scan/3
  path: graphs/scan_3-736c2a98/input/stack-3.mat
  sha256: f4112f3083f5019111271814a6d6ceb0e388d4965b93a440be4764069026b1cf
  nodes: graphs/scan_3-736c2a98/nodes/regions.txt
  weighted: true
  start: {random: 0}
- name: scan/4
  path: graphs/scan_4-e43cde7d/input/stack-4.mat
  sha256: 9d04b9b95252f2a10add4446d419b35138f1fad5c36857e3d04b6f096af6093f
  nodes: graphs/scan_4-e43cde7d/nodes/regions.txt
  weighted: true
  start: {random: 0}
subjects: {file: arguments/subjects-file/who.csv, group: dx}
results: results
alphas: [0.5]
times: [1.0]
compute:
  fit:
    observed: {file: arguments/fit-observed/pet.csv}
  fit_sources:
    observed: {file: arguments/fit_sources-observed/pet.csv}
    offset: true
    noise: relative
laplacian: combinatorial
compare: false
methods: [polynomial, si-spectral, si-time, eds-laplace, eds-cauchy]
desingularizations: [corrected, implicit]
start: {random: 0}
tolerance: 1.0e-10
max_steps: 200
keep_iterates: 1
