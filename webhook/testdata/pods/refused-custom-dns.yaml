# By default, a pod may not choose what names resolve to.
pod:
  metadata: {name: p}
  spec:
    hostAliases: [{ip: 192.0.2.7, hostnames: [tool.test]}]
    dnsConfig: {nameservers: [192.0.2.53], searches: [agent.test]}
    containers:
      - {name: agent, image: agent}
