name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The compatibility test builds earlier releases.
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: git clone --depth 1 https://github.com/apache/parquet-testing "$RUNNER_TEMP/parquet-testing"
      - run: PARQUET_TESTING_DIR="$RUNNER_TEMP/parquet-testing/data" bash .ci/run
