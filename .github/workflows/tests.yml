# The README's test command on three systems. Only Linux was at hand for writing this:
# the command has been run there, and on neither macOS nor Windows.
name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash # Git Bash on Windows
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Choose PyTorch's CPU build
        if: runner.os == 'Linux' # where PyPI's brings gigabytes of CUDA
        run: echo "TORCH_INDEX=https://download.pytorch.org/whl/cpu" >> "$GITHUB_ENV"
      - run: ./dev test
