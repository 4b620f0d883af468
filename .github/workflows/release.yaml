# Publishes the version that a tag names: the image and the charts to this repository's registry, and
# the files of `make dist` as a GitHub release.
name: release

on:
  push:
    tags: ['v[0-9]+.[0-9]+.[0-9]+']

permissions:
  contents: write
  packages: write

jobs:
  release:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
        with:
          # The tests build earlier releases from the history.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - uses: mamba-org/setup-micromamba@v2

      - name: Check that the tag names this version
        run: |
          version="$(node -p 'require("./package.json").version')"
          test "$GITHUB_REF_NAME" = "v$version"
          echo "VERSION=$version" >> "$GITHUB_ENV"
          echo "IMAGE=ghcr.io/${GITHUB_REPOSITORY,,}" >> "$GITHUB_ENV"

      - run: make test
      - run: make dist

      - name: Build the image
        run: |
          docker build --file deploy/Dockerfile --tag "$IMAGE:$VERSION" \
            --build-arg "VERSION=$VERSION" --build-arg "REVISION=$GITHUB_SHA" \
            --build-arg "SOURCE=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .

      - name: Try the image on kind
        run: |
          kind create cluster --kubeconfig "$RUNNER_TEMP/kind" --wait 5m
          kind load docker-image "$IMAGE:$VERSION"
          make test-cluster ARGS=short CLUSTER_KUBECONFIG="$RUNNER_TEMP/kind" CLUSTER_IMAGE="$IMAGE:$VERSION"

      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          printenv GH_TOKEN | docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin
          printenv GH_TOKEN | .tools/bin/helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin
          docker push "$IMAGE:$VERSION"
          for chart in release/*-chart-*.tgz; do .tools/bin/helm push "$chart" "oci://$IMAGE/charts"; done
          gh release create "$GITHUB_REF_NAME" release/* --verify-tag --title "$VERSION" \
            --notes "Set the charts' image.repository to $IMAGE. The charts are in oci://$IMAGE/charts. Read docs/upgrading.md before you upgrade."
