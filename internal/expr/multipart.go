package expr

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
)

// Multipart reads multipart/form-data like a form. A file becomes an object with
// filename, contentType, size and sha256, and its name may repeat.
func (r *Reader) Multipart(data []byte, boundary string) (*Object, error) {
	// Lenient parsers find a part wherever the boundary is, even in a preamble or mid-line.
	delimiter := []byte("--" + boundary)
	trimmed := bytes.Trim(data, "\r\n")
	if !bytes.HasPrefix(trimmed, delimiter) || !bytes.HasSuffix(trimmed, append(delimiter, "--"...)) {
		return nil, errors.New("does not start and end with its multipart boundary")
	}
	root := r.NewObject()
	parts := multipart.NewReader(bytes.NewReader(data), boundary)
	for n := 1; ; n++ {
		part, err := parts.NextRawPart()
		switch {
		case err == io.EOF && n == bytes.Count(data, delimiter): // A wrapped EOF means a truncated body.
			root.makeLists()
			return root, nil
		case err != nil:
			return nil, errors.New("is not multipart that every parser reads alike")
		}
		if err := root.addPart(part); err != nil {
			return nil, err
		}
	}
}

func (o *Object) addPart(part *multipart.Part) error {
	disposition := part.Header["Content-Disposition"]
	kind, params, err := mime.ParseMediaType(strings.Join(disposition, ","))
	name := params["name"]
	if err != nil || len(disposition) != 1 || kind != "form-data" || name == "_charset_" || !plainName(disposition[0], name) {
		return errors.New("has a part whose name parsers read differently")
	}
	_, media, _ := mime.ParseMediaType(part.Header.Get("Content-Type")) // most parts have none
	encodings := slices.Concat(part.Header["Content-Transfer-Encoding"], part.Header["Content-Encoding"])
	if slices.ContainsFunc(encodings, changesContent) {
		return fmt.Errorf("encodes the part %.40q, which only some parsers undo", name)
	}
	content, err := io.ReadAll(part)
	if err != nil {
		return errors.New("ends in the middle of a part")
	}
	if filename, isFile := params["filename"]; isFile {
		file := &Object{reader: o.reader, isFile: true}
		sum := sha256.Sum256(content)
		file.SetText("filename", filename)
		file.SetText("contentType", part.Header.Get("Content-Type"))
		file.Set("size", Int(len(content)))
		file.SetText("sha256", hex.EncodeToString(sum[:]))
		return o.addField(name, file, true)
	}
	if !utf8.Valid(content) || !slices.Contains([]string{"", "utf-8", "us-ascii", "iso-8859-1"}, strings.ToLower(media["charset"])) {
		return fmt.Errorf("has a part, %.40q, that is not UTF-8", name)
	}
	return o.addField(name, types.String(content), false)
}

// changesContent says whether a part with this encoding has to be decoded.
func changesContent(encoding string) bool {
	return !slices.Contains([]string{"7bit", "8bit", "binary"}, strings.ToLower(encoding))
}

// plainName says whether the name comes first, unescaped, and nothing later could pass for one.
func plainName(disposition, name string) bool {
	_, rest, _ := strings.Cut(disposition, ";")
	rest = strings.TrimSpace(rest)
	for _, spelling := range []string{`name="` + name + `"`, "name=" + name} {
		if after, ok := strings.CutPrefix(rest, spelling); ok {
			after = strings.ReplaceAll(strings.ToLower(after), "filename", "")
			return !strings.Contains(after, "name=") && !strings.Contains(after, "name*") && !strings.Contains(name, "%")
		}
	}
	return false
}
