refused:
- 'spec.volumes[0].name: Forbidden: irbudget adds this volume itself; remove or rename
  yours'
- 'spec.containers[0].name: Forbidden: irbudget adds this container itself; remove
  or rename yours'
