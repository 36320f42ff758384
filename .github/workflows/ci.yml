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
    # .ci/run installs Debian 12's packages, and GitHub's own runners are Ubuntu.
    container:
      image: node:20-bookworm
      # The tests stop the servers that they start, and something must reap those servers' children.
      options: --init
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      # The checkout belongs to the runner's user, so Git in the container would refuse to search or clone it.
      - run: git config --system --add safe.directory '*'
      - run: .ci/run
