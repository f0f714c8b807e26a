package cli

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/cli/textfile"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/policy"
)

// policySource is -f, with the keys that must have signed its classes.
type policySource struct {
	paths, keyFiles []string

	files      []manifest.File
	trusted    policy.Keys
	hasBudgets bool
	warnings   []manifest.Finding
}

func (s *policySource) flags(cmd *cobra.Command, required bool) {
	cmd.Flags().StringArrayVarP(&s.paths, "filename", "f", nil, "a policy file, or a folder of them; may repeat")
	cmd.Flags().StringArrayVar(&s.keyFiles, "trusted-key", nil, "a PEM public key; with any, every class must be signed by one")
	if required {
		cobra.CheckErr(cmd.MarkFlagRequired("filename"))
	}
}

// read reads and parses the files. If they can be read but have faults, it returns the policy as well as the error.
func (s *policySource) read(stdin io.Reader) (_ *manifest.Policy, err error) {
	for _, path := range s.keyFiles {
		text, err := readText(path, nil)
		if err != nil {
			return nil, fmt.Errorf("--trusted-key: %w", err)
		}
		keys, err := policy.ParseKeys(text)
		if err != nil {
			return nil, fmt.Errorf("--trusted-key: %s %w", path, err)
		}
		s.trusted = append(s.trusted, keys...)
	}
	s.files, err = manifest.ReadFiles(s.paths, stdin)
	if err != nil {
		return nil, err
	}
	p := manifest.Parse(s.files, s.trusted)
	s.hasBudgets = len(p.Budgets) > 0
	s.warnings = p.Warnings
	return p, p.Err()
}

// start runs a ledger with the policy.
func (s *policySource) start(cmd *cobra.Command, config local.Config) (*local.Fleet, error) {
	p, err := s.read(nil)
	if err != nil {
		return nil, err
	}
	return local.Start(cmd.Context(), config, p)
}

// readText reads a file, or stdin for -, as UTF-8.
func readText(path string, stdin io.Reader) (string, error) {
	if path != "-" || stdin == nil {
		f, err := os.Open(path)
		if err != nil {
			return "", err
		}
		defer f.Close()
		stdin = f
	}
	text, err := textfile.Read(stdin)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}
