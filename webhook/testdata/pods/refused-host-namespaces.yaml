# A pod may share no namespace with the node or the sidecar.
pod:
  metadata: {name: p}
  spec:
    hostNetwork: true
    hostPID: true
    hostIPC: true
    shareProcessNamespace: true
    containers:
      - {name: agent, image: agent}
