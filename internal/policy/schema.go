package policy

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"k8s.io/apimachinery/pkg/util/validation/field"
)

const maxSchemaBytes = 64 << 10

// noLoader keeps a $ref from reading files or the network.
type noLoader struct{}

func (noLoader) Load(string) (any, error) {
	return nil, errors.New("a $ref may point only within the schema")
}

func (c *compiler) schema(at *field.Path, raw []byte) (schema *jsonschema.Schema) {
	if len(raw) > maxSchemaBytes {
		c.add(field.TooLong(at, "", maxSchemaBytes))
		return nil
	}
	const name = "irbudget:///args"
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(noLoader{})
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(raw))
	if err == nil {
		err = compiler.AddResource(name, document)
	}
	if err == nil {
		schema, err = compiler.Compile(name)
	}
	if err != nil {
		c.add(field.Invalid(at, field.OmitValueType{}, "is not a valid JSON Schema: "+SchemaFault(err)))
	}
	return schema
}

// SchemaFault is the most specific line of a schema's error.
func SchemaFault(err error) string {
	lines := strings.Split(err.Error(), "\n")
	return strings.TrimLeft(lines[len(lines)-1], " -")
}

var pinSyntax = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)

// ToolDigest is the pin of one entry of a tools/list result. It leaves out what
// neither the model nor the tool's behaviour depends on.
func ToolDigest(definition []byte) (string, error) {
	canonical, err := CanonicalJSON(definition, "_meta", "icons")
	sum := sha256.Sum256(canonical)
	return "sha256:" + hex.EncodeToString(sum[:]), err
}

// Pins says whether the class has this pin for tool.
func (class *Class) Pins(tool, pin string) bool {
	return slices.ContainsFunc(class.AllMatches(), func(m *Match) bool { return m.Pins[tool] == pin })
}
