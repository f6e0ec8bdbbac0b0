# Every check is a script in .ci, so that it also runs on a contributor's machine.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  all:
    runs-on: ubuntu-latest
    # The scripts that install servers and emulators are written for Debian 12.
    container:
      image: rust:1.95-bookworm
      # Some tests check that a child process has ended, and so need an init process to reap it.
      options: --init
    timeout-minutes: 60
    env:
      SIGV4_SHARED: /tmp/shared
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: mamba-org/setup-micromamba@v2
      - name: Install Python, and let git read a checkout that another user owns
        run: |
          apt-get update
          apt-get install --yes --no-install-recommends python3-dev python3-venv
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/fetch-suites
      - run: .ci/run
