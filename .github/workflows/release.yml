name: Release

on:
  push:
    tags: ["v*"]
  # Builds and tries the archives, and publishes nothing.
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - name: Allow user namespaces, which Ubuntu's AppArmor restricts
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - name: Install Rust
        run: rustup toolchain install stable --profile minimal
      - run: deploy/build-archive dist
      - name: Run the main job from the archive, in an empty folder
        run: |
          mkdir "$RUNNER_TEMP/trial"
          tar -xzf dist/*.tar.gz -C "$RUNNER_TEMP/trial" --strip-components=1
          cd "$(mktemp -d)"
          "$RUNNER_TEMP/trial/qcjepsen" test --nemesis kill-minority
      - uses: actions/upload-artifact@v7
        with:
          name: archive-${{ runner.arch }}
          path: dist/
          retention-days: 3

  publish:
    if: ${{ github.event_name == 'push' }}
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v8
        with:
          pattern: archive-*
          merge-multiple: true
          path: dist
      # A tag that is not the crates' version matches no archive, and fails here.
      - name: Publish the archives, with this version's part of the changelog
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          version=${GITHUB_REF_NAME#v}
          awk -v version="$version" '/^## / { wanted = ($2 == version); next } wanted' CHANGELOG.md >notes.md
          gh release create "$GITHUB_REF_NAME" --verify-tag --title "qcjepsen $version" --notes-file notes.md \
            dist/qcjepsen-"$version"-{x86_64,aarch64}-linux.tar.gz{,.sha256}
