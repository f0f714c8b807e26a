refused:
- 'spec.hostAliases: Forbidden: it could point a free host''s name at a charged tool;
  an operator can allow it with the chart value sidecar.allowCustomDNS'
- 'spec.dnsConfig.nameservers: Forbidden: it could point a free host''s name at a
  charged tool; an operator can allow it with the chart value sidecar.allowCustomDNS'
- 'spec.dnsConfig.searches: Forbidden: it could point a free host''s name at a charged
  tool; an operator can allow it with the chart value sidecar.allowCustomDNS'
