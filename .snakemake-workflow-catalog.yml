usage:
  mandatory-flags:
    desc: >-
      The rules call the fracpipe package, so install it beside Snakemake first
      (`pip install .` in a checkout), and run from that environment.
    flags: --cores all
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
