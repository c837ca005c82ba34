name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  packages:
    strategy:
      matrix:
        include:
          - { arch: amd64, target: x86_64-unknown-linux-gnu }
          - { arch: arm64, target: aarch64-unknown-linux-gnu }
          - { arch: armhf, target: armv7-unknown-linux-gnueabihf }
    runs-on: ubuntu-24.04
    # A package needs a system at least as new as the one that built it.
    container: rust:1-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: rustup target add ${{ matrix.target }}
      - run: packaging/build-deb ${{ matrix.arch }}
      - uses: actions/upload-artifact@v4
        with:
          name: package-${{ matrix.arch }}
          path: target/debian/*.deb

  site:
    runs-on: ubuntu-24.04
    container: rust:1-trixie
    steps:
      - uses: actions/checkout@v4
      - run: scripts/test-site
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: target/site

  publish:
    needs: [packages, site]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          pattern: package-*
          merge-multiple: true
          path: release
      - uses: actions/download-artifact@v4
        with:
          name: site
          path: target/site
      - name: Name the image after this repository
        run: echo "IMAGE=ghcr.io/${GITHUB_REPOSITORY,,}" >>"$GITHUB_ENV"
      - run: packaging/assemble-release release "$GITHUB_REF_NAME" "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" "$IMAGE"
      - name: Test the packages
        run: for package in release/*.deb; do sudo packaging/test-deb "$package"; done
      - name: Build and test the images
        run: |
          for arch in amd64 arm64; do
            sudo packaging/build-image release/*_"$arch".deb
            sudo packaging/test-image "$arch"
          done
      - run: echo "$GH_TOKEN" | sudo buildah login --username "$GITHUB_ACTOR" --password-stdin ghcr.io
      - run: sudo packaging/publish-release release "docker://$IMAGE" "https://x-access-token:$GH_TOKEN@${GITHUB_SERVER_URL#https://}/$GITHUB_REPOSITORY"
      - run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes release/*.deb release/*.tar.gz release/compose.yaml release/SHA256SUMS
      - uses: actions/upload-pages-artifact@v3
        with:
          path: target/site

  decoder:
    needs: publish
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    environment: github-pages
    steps:
      - uses: actions/deploy-pages@v4
