refused:
- 'spec.os: Forbidden: irbudget governs only Linux pods'
