refused:
- 'spec.containers[1].securityContext.allowPrivilegeEscalation: Forbidden: a setuid
  file could become irbudget''s sidecar; set it to false'
- 'spec.containers[1].securityContext.capabilities.drop: Forbidden: must have NET_RAW,
  SETUID and SETGID, or ALL'
- 'spec.containers[1].securityContext.runAsUser: Forbidden: the image could run as
  irbudget''s sidecar; set runAsUser or runAsGroup'
