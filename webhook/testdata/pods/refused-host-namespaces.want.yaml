refused:
- 'spec.hostNetwork: Forbidden: it would let the pod get round irbudget''s sidecar'
- 'spec.hostPID: Forbidden: it would let the pod get round irbudget''s sidecar'
- 'spec.hostIPC: Forbidden: it would let the pod get round irbudget''s sidecar'
- 'spec.shareProcessNamespace: Forbidden: it would show the pod the sidecar''s memory
  and files'
