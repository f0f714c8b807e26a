package manifest

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	maxFileBytes   = 8 << 20
	maxFiles       = 10_000
	maxFolderDepth = 16
)

// Stdin is the name of the file that the path - gives.
const Stdin = "stdin"

// File is a policy file's content.
type File struct{ Name, Content string }

// ReadFiles reads files, and the .yaml, .yml and .json files beneath folders.
// The path - is stdin, if that is not nil.
func ReadFiles(paths []string, stdin io.Reader) ([]File, error) {
	r := fileReader{seen: map[string]bool{}}
	for _, path := range paths {
		var err error
		if path == "-" && stdin != nil {
			err = r.add(Stdin, stdin)
		} else {
			err = r.walk(filepath.Clean(path), 0)
		}
		if err != nil {
			return nil, err
		}
	}
	return r.files, nil
}

type fileReader struct {
	files []File
	seen  map[string]bool
}

// walk reads a file, or the files beneath a folder. It follows links and skips hidden names, which suits a mounted ConfigMap.
func (r *fileReader) walk(path string, depth int) error {
	info, err := os.Stat(path)
	switch {
	case err != nil || r.seen[path]:
		return err
	case depth > maxFolderDepth || len(r.files) >= maxFiles:
		return fmt.Errorf("%s: a policy may have at most %d files, in folders at most %d deep", path, maxFiles, maxFolderDepth)
	case info.IsDir():
		return r.walkFolder(path, depth)
	case depth > 0 && !slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(path))):
		return nil
	}
	r.seen[path] = true
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return r.add(path, f)
}

func (r *fileReader) walkFolder(path string, depth int) error {
	entries, err := os.ReadDir(path)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		if err := r.walk(filepath.Join(path, entry.Name()), depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (r *fileReader) add(name string, from io.Reader) error {
	content, err := io.ReadAll(io.LimitReader(from, maxFileBytes+1))
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if len(content) > maxFileBytes {
		return fmt.Errorf("%s: is larger than %d MiB, the limit for a policy file; split it", name, maxFileBytes>>20)
	}
	r.files = append(r.files, File{name, string(content)})
	return nil
}
