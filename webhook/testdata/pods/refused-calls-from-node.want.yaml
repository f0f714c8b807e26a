refused:
- 'spec.volumes[0].hostPath: Forbidden: it would let the pod get round irbudget''s
  sidecar'
- 'spec.volumes[1].nfs: Forbidden: the node could connect for this volume, past irbudget''s
  sidecar; use a PersistentVolumeClaim, or an operator can add nfs to the chart value
  sidecar.allowedVolumes'
- 'spec.containers[0].livenessProbe.httpGet.host: Forbidden: the kubelet would make
  this call from outside the pod, past irbudget''s sidecar'
- 'spec.containers[0].lifecycle.preStop.httpGet.host: Forbidden: the kubelet would
  make this call from outside the pod, past irbudget''s sidecar'
- 'spec.containers[1].startupProbe.tcpSocket.host: Forbidden: the kubelet would make
  this call from outside the pod, past irbudget''s sidecar'
