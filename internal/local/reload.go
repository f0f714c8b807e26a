package local

import (
	"slices"
	"time"

	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/serve"
)

// reloadEvery is how often the policy's files are read. Polling sees renames, links and new files alike, on every file system.
const reloadEvery = 250 * time.Millisecond

// Follow applies each change to the files at paths, whose content is now
// current, until the fleet's context ends. A bad change keeps the last good policy.
func (f *Fleet) Follow(paths []string, current []manifest.File, trusted policy.Keys) error {
	tick := time.NewTicker(reloadEvery)
	defer tick.Stop()
	var previous []manifest.File
	var lastError string
	for {
		select {
		case <-f.ctx.Done():
			return serve.Wait(f.ctx)
		case <-tick.C:
		}
		files, err := manifest.ReadFiles(paths, nil)
		// Half a file can be a valid policy, so it must read the same twice.
		stable := slices.Equal(files, previous)
		previous = files
		if err == nil && stable && !slices.Equal(files, current) {
			p := manifest.Parse(files, trusted)
			err = f.Apply(f.ctx, p)
			// Only a failure of the ledger is worth another try.
			if err == nil || len(p.Errors) > 0 {
				current = files
			}
			if err == nil {
				lastError = ""
				f.log.Info("Policy reloaded", "budgets", len(p.Budgets), "classes", len(p.Classes))
			}
		}
		if err != nil && err.Error() != lastError {
			lastError = err.Error()
			f.log.Error(err, "Keeping the last good policy")
		}
	}
}
