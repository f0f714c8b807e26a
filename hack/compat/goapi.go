package main

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
)

// compareGoAPI runs apidiff on each package that another module can import.
func compareGoAPI(released, current string) ([]string, error) {
	before, errBefore := publicPackages(released)
	after, errAfter := publicPackages(current)
	if err := errors.Join(errBefore, errAfter); err != nil {
		return nil, err
	}
	if len(before) == 0 {
		return nil, errors.New("found no public package in the release")
	}
	exportData := filepath.Join(released, "package.export")
	var breaks []string
	for _, folder := range before {
		if !slices.Contains(after, folder) {
			breaks = append(breaks, folder+": package removed")
			continue
		}
		if _, err := output(released, "apidiff", "-w", exportData, "./"+folder); err != nil {
			return nil, err
		}
		report, err := output(current, "apidiff", "-incompatible", exportData, "./"+folder)
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(report) {
			breaks = append(breaks, folder+": "+strings.TrimSpace(strings.TrimPrefix(line, "- ")))
		}
	}
	return breaks, nil
}

// publicPackages returns the folders of the packages that are not internal, commands or only tests.
func publicPackages(tree string) ([]string, error) {
	const folderOfLibrary = `{{if and .GoFiles (ne .Name "main")}}.{{slice .ImportPath (len .Module.Path)}}{{end}}`
	listed, err := output(tree, "go", "list", "-f", folderOfLibrary, "./...")
	if err != nil {
		return nil, err
	}
	var folders []string
	for _, folder := range strings.Fields(listed) {
		if !slices.Contains(strings.Split(folder, "/"), "internal") {
			folders = append(folders, strings.TrimPrefix(folder, "./"))
		}
	}
	return folders, nil
}
