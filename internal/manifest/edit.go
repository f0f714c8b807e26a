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
		at := -1
		if index, err := strconv.Atoi(key); node.Kind == yaml.SequenceNode && err == nil {
			at = index
		} else if node.Kind != yaml.MappingNode {
			*node = yaml.Node{Kind: yaml.MappingNode}
		}
		for i := 0; node.Kind == yaml.MappingNode && i < len(node.Content); i += 2 {
			if node.Content[i].Value == key {
				at = i + 1
			}
		}
		if at < 0 {
			node.Content = append(node.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: key}, &yaml.Node{})
			at = len(node.Content) - 1
		}
		// Other objects may share what an alias points to.
		if child := node.Content[at]; child.Kind == yaml.AliasNode {
			node.Content[at] = detach(child.Alias)
		}
		node = node.Content[at]
	}
	// By way of JSON, which has the API's field names.
	encoded, _ := json.Marshal(value)
	value = nil
	_ = json.Unmarshal(encoded, &value)
	if _ = node.Encode(value); node.Kind != yaml.ScalarNode { // plain values always encode
		node.Style = yaml.FlowStyle
	}
}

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
	for d := yaml.NewDecoder(strings.NewReader(file.Content)); ; {
		var document yaml.Node
		if err := d.Decode(&document); errors.Is(err, io.EOF) {
			return out.String(), classes, nil
		} else if err != nil {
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
		var err error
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
