# Each container asks for something that could undo capture. KILL is harmless.
pod:
  metadata: {name: p}
  spec:
    initContainers:
      - {name: setup, image: agent, securityContext: {privileged: true}}
    containers:
      - {name: capable, image: agent, securityContext: {capabilities: {add: [KILL, NET_ADMIN, cap_net_raw]}}}
      - {name: escalating, image: agent, securityContext: {allowPrivilegeEscalation: true}}
