refused:
- 'spec.initContainers: Forbidden: irbudget''s containers must come first, with its
  volumes, exactly as it injected them; check whether another mutating webhook changes
  them'
