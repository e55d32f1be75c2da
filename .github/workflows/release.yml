# Publishes a release on PyPI when a tag such as v0.1.0 is pushed. Started by hand, it only builds and tests.
# PyPI has to know this workflow as a trusted publisher of h5bypass, with the environment "pypi".
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
      - run: env/wheels.sh
      - name: The tag is the version
        if: github.event_name == 'push'
        run: test -f "dist/h5bypass-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  # Each wheel on its own kind of processor, and on the oldest glibc that it promises.
  test:
    needs: build
    strategy:
      matrix:
        include:
          - { runner: ubuntu-24.04, architecture: x86_64 }
          - { runner: ubuntu-24.04-arm, architecture: aarch64 }
    runs-on: ${{ matrix.runner }}
    container: quay.io/pypa/manylinux_2_28_${{ matrix.architecture }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - run: python3.11 -m pip install --constraint env/requirements.txt h5py hdf5plugin dist/*_${{ matrix.architecture }}.whl
      - run: python3.11 env/read_directly.py

  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
