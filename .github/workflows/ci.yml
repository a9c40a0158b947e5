name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

defaults:
  run:
    shell: bash

env:
  # The rust-version of Cargo.toml. A newer clippy would bring lints of its own.
  TOOLCHAIN: "1.95"

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - name: Install Rust
        run: |
          rustup toolchain install "$TOOLCHAIN" --profile minimal --component clippy,rustfmt
          rustup default "$TOOLCHAIN"
      # .ci/need installs only as root. The runner has Docker, Compose, kubectl and Chromium.
      - name: Install what the runner lacks
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq --no-install-recommends busybox-static fonts-dejavu-core
      - run: .ci/run

  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - name: Install Rust
        run: |
          rustup toolchain install "$TOOLCHAIN" --profile minimal
          rustup default "$TOOLCHAIN"
      - name: Add the loopback addresses that the cluster tests use
        if: runner.os == 'macOS'
        run: for host in 2 3 4; do sudo ifconfig lo0 alias "127.0.0.$host" up; done
      - run: cargo test --release --locked --no-fail-fast

  wheels:
    if: github.ref_type == 'tag'
    needs: [checks, tests]
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          working-directory: python
          args: --release --locked --out ../wheels
          rust-toolchain: ${{ env.TOOLCHAIN }}
          manylinux: "2_28"
      - name: Run the main job from the wheel
        run: |
          python -m pip install wheels/*.whl
          cogent complete examples/ratings/train.csv --test examples/ratings/test.csv --local-workers 2 --out model
      - uses: actions/upload-artifact@v7
        with:
          name: wheel-${{ runner.os }}-${{ runner.arch }}
          path: wheels/*.whl
          if-no-files-found: error

  image:
    if: github.ref_type == 'tag'
    needs: [checks, tests]
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - name: Build the image, and run the main job in it
        run: |
          image="cogent:${GITHUB_REF_NAME#v}"
          docker build -f deploy/Dockerfile -t "$image" .
          docker run --rm --volume "$PWD/examples/ratings:/ratings:ro" "$image" \
            complete /ratings/train.csv --test /ratings/test.csv --local-workers 2 --out model
          docker save --output cogent-image.tar "$image"
      - uses: actions/upload-artifact@v7
        with:
          name: image-${{ runner.arch }}
          path: cogent-image.tar
          if-no-files-found: error
