refused:
- 'spec.initContainers[2].securityContext.privileged: Forbidden: it would let the
  pod get round irbudget''s sidecar'
- 'spec.containers[0].securityContext.capabilities.add[1]: Forbidden: NET_ADMIN: it
  would let the pod get round irbudget''s sidecar'
- 'spec.containers[0].securityContext.capabilities.add[2]: Forbidden: NET_RAW: it
  would let the pod get round irbudget''s sidecar'
- 'spec.containers[1].securityContext.allowPrivilegeEscalation: Forbidden: a setuid
  file could become irbudget''s sidecar; set it to false'
