#!/usr/bin/env bash
# Make a stand-in for the official Python image without a container registry. Usage, as root: stand_in_base.sh TAG
# It carries every package that the Dockerfile installs, so the build needs no network.
set -euo pipefail

project=$(cd "$(dirname "$0")/../.." && pwd)
root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"

debootstrap --variant=minbase --include=python3-venv,python-is-python3 bookworm "$root"
chroot "$root" sh -c 'apt-get clean && apt-get update &&
    apt-get install --yes --no-install-recommends --download-only openjdk-17-jre-headless procps'
python3.11 -m pip wheel --constraint "$project/conf/constraints.txt" \
    --wheel-dir "$root/wheels" "${project}[all]" hatchling # bookworm's Python is 3.11
rm "$root"/wheels/spark_fair-*.whl

tar -C "$root" -c . | docker import \
    --change 'ENV PATH=/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels' - "$1"
