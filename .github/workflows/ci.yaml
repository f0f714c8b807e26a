name: CI
on:
  push: {branches: [main]}
  pull_request:
permissions: {contents: read}
concurrency: {group: "ci-${{ github.ref }}", cancel-in-progress: true}
jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        # make verify compares with the released commit, which a shallow clone lacks.
        with: {fetch-depth: 0}
      - uses: actions/setup-go@v5
        with: {go-version-file: go.mod, cache: false}
      - uses: actions/cache@v4
        with:
          path: ${{ runner.temp }}/cache/irbudget
          key: tools-${{ hashFiles('hack/tools/*/go.mod') }}
      # It installs packages, and the end-to-end tests make namespaces, so it runs as root.
      - run: |
          git config --file "$RUNNER_TEMP/gitconfig" safe.directory "$PWD"
          sudo env "PATH=$PATH" "XDG_CACHE_HOME=$RUNNER_TEMP/cache" "GIT_CONFIG_GLOBAL=$RUNNER_TEMP/gitconfig" .ci/run
