name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # The steps install Debian's Chromium and nginx, as root.
    container: node:20-bookworm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade is tested against a build of the last release.
          fetch-depth: 0
      - uses: actions/setup-go@v6
        with:
          go-version: '1.26'
          cache: false
      - uses: temporalio/setup-temporal@v0
      - run: apt-get update && apt-get install -y python3-venv maven openjdk-17-jdk-headless
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
