name: Nightly

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - name: Install Rust
        run: rustup toolchain install stable --profile minimal
      - run: cargo build --release --locked
      - uses: actions/upload-artifact@v7
        with:
          name: binary
          path: target/release/qcjepsen
          retention-days: 3

  brute-force:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - name: Install Rust
        run: rustup toolchain install stable --profile minimal
      - name: Compare the checkers with their definitions, on more histories than CI has time for
        run: cargo test --locked -p qcjepsen-checker --lib -- --ignored

  shard:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4, 5, 6, 7, 8]
    env:
      SHARD: ${{ matrix.shard }}
      SHARDS: ${{ strategy.job-total }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v8
        with:
          name: binary
      - name: Allow user namespaces, which Ubuntu's AppArmor restricts
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: ${{ runner.temp }}/bin/micromamba
          init-shell: none
      - name: Install the servers under test
        run: sudo env PATH="$RUNNER_TEMP/bin:$PATH" suites/install-servers
      - name: Run the shard
        timeout-minutes: 160
        run: |
          chmod +x qcjepsen
          ./qcjepsen suite suites/nightly.toml --shard "$SHARD/$SHARDS" --out "shard-$SHARD"
      # An artifact cannot hold every name that a node may give its files; an archive can.
      - name: Pack the shard
        if: ${{ !cancelled() }}
        run: tar -czf "shard-$SHARD.tar.gz" "shard-$SHARD"
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: shard-${{ matrix.shard }}
          path: shard-${{ matrix.shard }}.tar.gz
          overwrite: true
          retention-days: 3

  hunt:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        system: [qc, gossip, examples/deep-store/system.toml, examples/raft/system.toml]
    env:
      SYSTEM: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v8
        with:
          name: binary
      - name: Allow user namespaces, which Ubuntu's AppArmor restricts
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - name: Install the servers under test
        run: sudo .ci/steps/21-install-servers
      - name: Hunt a sound system, on a new seed each night
        run: |
          chmod +x qcjepsen
          ./qcjepsen hunt --system "$SYSTEM" --budget 30m --out hunt
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: hunt-${{ strategy.job-index }}
          path: |
            hunt/
            !hunt/*/data/**
          overwrite: true
          retention-days: 30

  known-bugs:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 340
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v8
        with:
          name: binary
      - name: Allow user namespaces, which Ubuntu's AppArmor restricts
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: ${{ runner.temp }}/bin/micromamba
          init-shell: none
      - name: Install the servers under test
        run: sudo env PATH="$RUNNER_TEMP/bin:$PATH" suites/install-servers
      - name: Hunt for each bug that hunts are known to find
        run: |
          chmod +x qcjepsen
          ./qcjepsen suite suites/known-bugs.toml --out known-bugs
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: known-bugs
          path: |
            known-bugs/
            !known-bugs/**/data/**
          overwrite: true
          retention-days: 30

  gossip-glomers:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v8
        with:
          name: binary
      - name: Run the command line of each challenge
        run: |
          chmod +x qcjepsen
          suites/gossip-glomers ./qcjepsen challenges
      - uses: actions/upload-artifact@v7
        if: ${{ failure() }}
        with:
          name: challenges
          path: challenges/
          overwrite: true
          retention-days: 30

  merge:
    needs: [build, shard]
    if: ${{ !cancelled() && needs.build.result == 'success' }}
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/download-artifact@v8
        with:
          pattern: "{binary,shard-*}"
          merge-multiple: true
      - name: Judge all shards together
        run: |
          chmod +x qcjepsen
          for archive in shard-*.tar.gz; do tar -xzf "$archive"; done
          ./qcjepsen merge shard-*/ --out nightly
      - name: Write the table of findings
        if: ${{ !cancelled() }}
        run: ./qcjepsen table nightly >nightly/findings.md
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: reports
          path: |
            nightly/
            !nightly/*/data/**
          overwrite: true
          retention-days: 30
