package main

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
)

// block is a run of statements in a coverage profile.
type block struct {
	statements int
	covered    bool
}

// tally counts statements.
type tally struct {
	covered int
	total   int
}

func (t tally) plus(b block) tally {
	t.total += b.statements
	if b.covered {
		t.covered += b.statements
	}
	return t
}

func (t tally) String() string {
	return fmt.Sprintf("%5.1f%% %6d/%-6d", 100*float64(t.covered)/float64(t.total), t.covered, t.total)
}

// printCoverage prints the share of each package's statements that any test ran. It leaves out generated code.
func printCoverage(profile string, out io.Writer) error {
	blocks, err := readProfile(profile)
	if err != nil {
		return err
	}
	packages := map[string]tally{}
	var all tally
	for position, b := range blocks {
		file, _, _ := strings.Cut(position, ":")
		if b.statements == 0 || isGenerated(file) {
			continue
		}
		pkg := path.Dir(file)
		packages[pkg] = packages[pkg].plus(b)
		all = all.plus(b)
	}
	if all.total == 0 {
		return fmt.Errorf("%s has no statements", profile)
	}
	for _, pkg := range slices.Sorted(maps.Keys(packages)) {
		fmt.Fprintln(out, packages[pkg], pkg)
	}
	fmt.Fprintln(out, all, "total")
	return nil
}

func isGenerated(file string) bool {
	return strings.HasSuffix(file, ".pb.go") || strings.HasSuffix(file, ".connect.go") || strings.HasPrefix(path.Base(file), "zz_generated")
}

// readProfile returns the blocks by position. With -coverpkg, every test binary lists a block again, so the repeats are merged.
func readProfile(profile string) (map[string]block, error) {
	file, err := os.Open(profile)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	blocks := map[string]block{}
	lines := bufio.NewScanner(file)
	for number := 1; lines.Scan(); number++ {
		if strings.HasPrefix(lines.Text(), "mode:") {
			continue
		}
		var position string
		var statements, runs int
		if _, err := fmt.Sscan(lines.Text(), &position, &statements, &runs); err != nil {
			return nil, fmt.Errorf("%s:%d is not a line of a coverage profile: %w", profile, number, err)
		}
		blocks[position] = block{statements: statements, covered: runs > 0 || blocks[position].covered}
	}
	return blocks, lines.Err()
}
