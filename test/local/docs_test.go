package local_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/rig"
)

func TestPoliciesInTheDocsAreValid(t *testing.T) {
	root, examples := rig.Root(t), 0
	pages, err := filepath.Glob(filepath.Join(root, "docs/*.md"))
	rig.Check(t, err)
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		text, err := os.ReadFile(page)
		rig.Check(t, err)
		for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
			if !strings.Contains(block[1], "irbudget.dev/v1alpha1") {
				continue
			}
			examples++
			if err := rig.Unchecked(block[1]).Err(); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
	if examples == 0 {
		t.Error("found no examples")
	}
}
