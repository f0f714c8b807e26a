# Only Linux pods can be governed.
pod:
  metadata: {name: p}
  spec:
    os: {name: windows}
    containers:
      - {name: agent, image: agent}
