refused:
- the namespace's label irbudget.dev/capture must be Redirect or Proxy, not "ebpf"
