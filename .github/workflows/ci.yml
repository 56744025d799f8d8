name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          # The check of compatibility needs the released commit.
          fetch-depth: 0
      - name: Allow user namespaces, which Ubuntu's AppArmor restricts
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - name: Install Rust
        run: rustup toolchain install stable --profile minimal --component clippy,rustfmt
      # Its steps install packages, so it runs as root, with the runner's toolchain.
      - name: Lint and test
        run: sudo --preserve-env env "PATH=$PATH" "RUSTUP_HOME=$HOME/.rustup" bash .ci/run
