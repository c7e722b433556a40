# The tests that take too long for every push. Each starts a cluster, a store or a scheduler of its own.
name: Weekly

on:
  schedule:
    - cron: "17 3 * * 0"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  slow:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        target: [test-cluster, test-install, test-compose, test-airflow, test-s3]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/setup-java@v4
        with:
          distribution: temurin
          java-version: "17"
      - uses: mamba-org/setup-micromamba@v2
        if: matrix.target == 'test-s3'
      - run: make ${{ matrix.target }} BASE="$(sed -n 's/^ARG BASE=//p' Dockerfile)"
