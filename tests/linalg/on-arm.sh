#!/usr/bin/env bash
# Runs pytest on a wheel for Linux on ARM, with Debian's Python for ARM under QEMU: on-arm.sh PYTHON WHEEL TESTS...
set -euo pipefail
python=$1 wheel=$2
shift 2

if ! hash qemu-aarch64 2>/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends qemu-user >/dev/null
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# The packages are unpacked into the scratch folder, and the machine's own lists stay as they are.
mkdir -p "$scratch"/{lists,cache/archives,debs}/partial "$scratch/work"
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::State="$scratch" -o Dir::State::lists="$scratch/lists" -o Dir::State::status=/dev/null
    -o Dir::Cache="$scratch/cache" -o Dir::Cache::archives="$scratch/debs")
"${apt[@]}" update
"${apt[@]}" install -y --download-only --no-install-recommends python3 libstdc++6 >/dev/null
for package in "$scratch"/debs/*.deb; do dpkg-deb --extract "$package" "$scratch/root"; done

arm=$scratch/python
printf '#!/bin/sh\nexec qemu-aarch64 -L "%s" "%s/usr/bin/python3" "$@"\n' "$scratch/root"{,} >"$arm"
chmod +x "$arm"
version=$("$arm" -c 'import sysconfig; print(sysconfig.get_python_version())')
install=("$python" -m pip install --quiet --disable-pip-version-check --no-compile --no-warn-conflicts
    --target "$scratch/site" --constraint constraints.txt --only-binary :all: --python-version "$version"
    --platform manylinux2014_aarch64 --platform manylinux_2_17_aarch64 --platform manylinux_2_28_aarch64)
"${install[@]}" --no-deps "$wheel"
"${install[@]}" numpy scipy psutil threadpoolctl lazy-loader cython pytest hypothesis mpmath networkx

cp -r tests benchmarks pyproject.toml "$scratch/work"
cd "$scratch/work"
# A Python that a test starts must be emulated too.
PYTHONPATH=$scratch/site "$arm" -c "import sys, pytest; sys.executable = '$arm'; sys.exit(pytest.main())" "$@"
