refused:
- 'spec.securityContext.fsGroup: Forbidden: this user and group belong to irbudget''s
  sidecar; choose another'
- 'spec.securityContext.runAsGroup: Forbidden: this user and group belong to irbudget''s
  sidecar; choose another'
- 'spec.securityContext.runAsUser: Forbidden: this user and group belong to irbudget''s
  sidecar; choose another'
- 'spec.securityContext.supplementalGroups: Forbidden: this user and group belong
  to irbudget''s sidecar; choose another'
- 'spec.containers[0].securityContext.runAsGroup: Forbidden: this user and group belong
  to irbudget''s sidecar; choose another'
- 'spec.containers[0].securityContext.runAsUser: Forbidden: this user and group belong
  to irbudget''s sidecar; choose another'
