version: 2
project_name: irbudget

builds:
  - main: ./cmd/irbudget
    env: [CGO_ENABLED=0]
    flags: [-trimpath]
    ldflags: ["-s -w -X irbudget.dev/irbudget/internal/version.stamp={{ .Version }}"]
    targets: [linux_amd64, linux_arm64, darwin_amd64, darwin_arm64, windows_amd64]
    mod_timestamp: "{{ .CommitTimestamp }}"

archives:
  - name_template: "irbudget_{{ .Version }}_{{ .Os }}_{{ .Arch }}"
    files: [LICENSE, README.md, config/samples/*]

# make chart packages it first.
checksum:
  name_template: checksums.txt
  extra_files: [{glob: bin/irbudget-*.tgz}]
release:
  draft: true
  extra_files: [{glob: bin/irbudget-*.tgz}]

krews:
  - name: irbudget
    url_template: "{{ .Env.RELEASE_URL }}/{{ .ArtifactName }}"
    homepage: https://irbudget.dev
    short_description: Bound the loss that a fleet of agents can commit
    description: |
      Shows risk budgets and their journal, finds ungoverned pods, drafts
      effect classes, and approves exceptions. The cluster needs irbudget's chart.
    # dist/krew/irbudget.yaml goes to the index by pull request.
    skip_upload: true
    repository: {owner: kubernetes-sigs, name: krew-index}
