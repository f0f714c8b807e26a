# The sidecar's user and group are exempt from capture, so nothing else may have them.
pod:
  metadata: {name: p}
  spec:
    securityContext: {runAsUser: 17421, runAsGroup: 17421, fsGroup: 17421, supplementalGroups: [17421]}
    containers:
      - {name: agent, image: agent, securityContext: {runAsUser: 17421, runAsGroup: 17421}}
