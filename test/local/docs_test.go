package local_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

var (
	// yamlExample matches a fenced block of YAML, or a shell's here-document.
	yamlExample = regexp.MustCompile("(?s)(?:```ya?ml|<<'EOF')\n(.*?\n)(?:```|EOF)")
	// relativeLink matches the path and the anchor of a Markdown link that has no scheme.
	relativeLink = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
)

// pages returns the text of each page of the docs, by its path.
func pages(t *testing.T) map[string]string {
	manual, errManual := filepath.Glob(filepath.Join(testenv.Root(t), "docs/*.md"))
	top, err := filepath.Glob(filepath.Join(testenv.Root(t), "*.md"))
	testenv.Check(t, errors.Join(errManual, err))
	all := map[string]string{}
	for _, page := range append(manual, top...) {
		text, err := os.ReadFile(page)
		testenv.Check(t, err)
		all[page] = string(text)
	}
	return all
}

// An example is the chart's values if it says so, and otherwise a policy.
func TestYAMLInTheDocsIsValid(t *testing.T) {
	helm := testenv.Need(t, "helm", "`make test` builds it")
	examples := 0
	for page, text := range pages(t) {
		for _, block := range yamlExample.FindAllStringSubmatch(text, -1) {
			examples++
			if !strings.HasPrefix(block[1], "# values.yaml\n") {
				if err := testenv.Unchecked(block[1]).Err(); err != nil {
					t.Errorf("%s: %v", page, err)
				}
				continue
			}
			render := exec.Command(helm, "template", filepath.Join(testenv.Root(t), "charts/irbudget"), "--values", "-")
			render.Stdin = strings.NewReader(block[1])
			if out, err := render.CombinedOutput(); err != nil {
				t.Errorf("%s: %s", page, out)
			}
		}
	}
	if examples == 0 {
		t.Error("found no examples")
	}
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	all := pages(t)
	for page, text := range all {
		for _, link := range relativeLink.FindAllStringSubmatch(text, -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			heading := regexp.MustCompile(`(?mi)^#+ ` + strings.ReplaceAll(regexp.QuoteMeta(link[2]), "-", "[-, ]+") + "$")
			if _, err := os.Stat(target); err != nil || link[2] != "" && !heading.MatchString(all[target]) {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
}
