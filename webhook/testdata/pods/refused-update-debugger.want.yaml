refused:
- 'spec.ephemeralContainers[0]: Forbidden: it could start before irbudget has confined
  the pod; add it once irbudget-sidecar is running'
- 'spec.ephemeralContainers[0].targetContainerName: Forbidden: it would show the sidecar''s
  memory and files'
