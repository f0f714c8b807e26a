package manifest

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Editor changes one class of a file.
type Editor struct {
	Name string
	node *yaml.Node
}

// Set puts a value at a path of keys and list indexes, and makes the mappings on the way.
func (e Editor) Set(value any, path ...string) {
	node := e.node
	for _, key := range path {
		at := findOrAdd(node, key)
		// An alias is replaced by a copy, because other objects may share what it points to.
		if child := node.Content[at]; child.Kind == yaml.AliasNode {
			node.Content[at] = detach(child.Alias)
		}
		node = node.Content[at]
	}
	// The value goes through JSON, which has the API's field names. Plain values always encode.
	encoded, _ := json.Marshal(value)
	var plain any
	_ = json.Unmarshal(encoded, &plain)
	_ = node.Encode(plain)
	if node.Kind != yaml.ScalarNode {
		node.Style = yaml.FlowStyle
	}
}

// findOrAdd returns the index in node.Content of a list's item or a key's value. It adds a key that is missing, and first
// turns the node into a mapping if it is not one.
func findOrAdd(node *yaml.Node, key string) int {
	index, err := strconv.Atoi(key)
	if err == nil && node.Kind == yaml.SequenceNode {
		return index
	}
	if node.Kind != yaml.MappingNode {
		*node = yaml.Node{Kind: yaml.MappingNode}
	}
	for i := len(node.Content) - 2; i >= 0; i -= 2 {
		if node.Content[i].Value == key {
			return i + 1
		}
	}
	node.Content = append(node.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: key}, &yaml.Node{})
	return len(node.Content) - 1
}

// detach returns a deep copy of a node, without its anchors.
func detach(node *yaml.Node) *yaml.Node {
	copied := *node
	copied.Anchor, copied.Content = "", slices.Clone(node.Content)
	for i, child := range copied.Content {
		copied.Content[i] = detach(child)
	}
	return &copied
}

// EditClasses returns a valid file with each class edited and its comments kept, and counts the classes.
func EditClasses(file File, edit func(Editor)) (edited string, classes int, _ error) {
	var out strings.Builder
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	o := &object{lines: map[string]int{}}
	decoder := yaml.NewDecoder(strings.NewReader(file.Content))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return out.String(), classes, nil
		}
		if err != nil {
			return "", 0, err
		}
		objects := document.Content
		if items := o.child(objects[0], "items"); items != nil {
			objects = items.Content
		}
		for _, node := range objects {
			if o.text(node, "kind") == "EffectClass" {
				edit(Editor{o.text(o.child(node, "metadata"), "name"), node})
				classes++
			}
		}
		if strings.EqualFold(filepath.Ext(file.Name), ".json") {
			err = writeJSON(&out, &document)
		} else {
			err = encoder.Encode(&document)
		}
		if err != nil {
			return "", 0, err
		}
	}
}

func writeJSON(out io.Writer, document *yaml.Node) error {
	var content map[string]any
	if err := document.Decode(&content); err != nil {
		return err
	}
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(content)
}

// Replace rewrites the file in one step, so that a reload never sees half of it.
func (f File) Replace(content string) error {
	path, err := filepath.EvalSymlinks(f.Name)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	hidden := filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".new")
	if err := os.WriteFile(hidden, []byte(content), info.Mode()); err != nil {
		return err
	}
	return os.Rename(hidden, path)
}
