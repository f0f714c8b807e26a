// Package curl builds the request that a curl command line would send.
package curl

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"
)

// Options are the flags of curl that shape a request.
type Options struct {
	method, user, url string
	get, head, isJSON bool
	headers, parts    []string
	data              []func(stdin io.Reader) (string, error)
}

// ignoredFlags maps flags to their shorthands. They change only what curl prints or
// how it connects, and are accepted so that a pasted command still works.
var ignoredFlags = map[string]string{
	"silent":         "s",
	"show-error":     "S",
	"verbose":        "v",
	"include":        "i",
	"location":       "L",
	"insecure":       "k",
	"globoff":        "g",
	"compressed":     "",
	"fail":           "",
	"fail-with-body": "",
	"http1.1":        "",
	"http2":          "",
	"path-as-is":     "",
}

// Flags adds the options to a flag set.
func (o *Options) Flags(flags *pflag.FlagSet) {
	flags.StringVarP(&o.method, "request", "X", "", "the method")
	flags.StringVar(&o.url, "url", "", "the URL, if it is not an argument")
	flags.StringArrayVarP(&o.headers, "header", "H", nil, "a header, as NAME: VALUE")
	flags.StringVarP(&o.user, "user", "u", "", "basic authentication, as USER:PASSWORD")
	flags.BoolVarP(&o.get, "get", "G", false, "send the data as the query")
	flags.BoolVarP(&o.head, "head", "I", false, "send HEAD")
	flags.StringArrayVarP(&o.parts, "form", "F", nil, "a multipart field, as NAME=VALUE or NAME=@FILE")
	data := func(name, short, usage string, read func(string, io.Reader) (string, error)) {
		flags.FuncP(name, short, usage, func(arg string) error {
			o.isJSON = o.isJSON || name == "json"
			o.data = append(o.data, func(stdin io.Reader) (string, error) { return read(arg, stdin) })
			return nil
		})
	}
	data("json", "", "a JSON body, or @FILE", literalOrFile)
	data("data-binary", "", "a body, or @FILE", literalOrFile)
	data("data-raw", "", "a body", func(arg string, _ io.Reader) (string, error) { return arg, nil })
	data("data", "d", "form data, or @FILE", func(arg string, stdin io.Reader) (string, error) {
		text, err := literalOrFile(arg, stdin)
		if strings.HasPrefix(arg, "@") {
			text = strings.NewReplacer("\r", "", "\n", "").Replace(text)
		}
		return text, err
	})
	data("data-urlencode", "", "a form field, as NAME=VALUE", func(arg string, _ io.Reader) (string, error) {
		if name, value, ok := strings.Cut(arg, "="); ok {
			return name + "=" + url.QueryEscape(value), nil
		}
		return url.QueryEscape(arg), nil
	})
	for name, short := range ignoredFlags {
		flags.BoolP(name, short, false, "")
		flags.Lookup(name).Hidden = true
	}
	flags.StringP("proxy", "x", "", "")
	flags.Lookup("proxy").Hidden = true
}

func literalOrFile(arg string, stdin io.Reader) (string, error) {
	path, isFile := strings.CutPrefix(arg, "@")
	if !isFile {
		return arg, nil
	}
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return "", err
		}
		defer f.Close()
		stdin = f
	}
	// More than this is refused anyway, or never read.
	content, err := io.ReadAll(io.LimitReader(stdin, 16<<20))
	return string(content), err
}

// Request builds the request. Its arguments are those that are not flags: the URL, after an optional "curl".
func (o *Options) Request(args []string, stdin io.Reader) (*http.Request, error) {
	if len(args) > 0 && args[0] == "curl" {
		args = args[1:]
	}
	if o.url != "" {
		args = append(args, o.url)
	}
	if len(args) != 1 {
		return nil, errors.New("give one URL")
	}
	target := args[0]
	if !strings.Contains(target, "://") {
		target = "http://" + target
	}
	body, contentType, err := o.body(stdin)
	if err != nil {
		return nil, err
	}
	method := http.MethodGet
	switch {
	case o.head:
		method = http.MethodHead
	case o.get && body != "":
		separator := "?"
		if strings.Contains(target, "?") {
			separator = "&"
		}
		target += separator + body
		body, contentType = "", ""
	case contentType != "":
		method = http.MethodPost
	}
	req, err := http.NewRequest(cmp.Or(o.method, method), target, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	return req, o.setHeaders(req, contentType)
}

func (o *Options) setHeaders(req *http.Request, contentType string) error {
	if user, password, _ := strings.Cut(o.user, ":"); o.user != "" {
		req.SetBasicAuth(user, password)
	}
	for _, header := range o.headers {
		name, value, ok := strings.Cut(header, ":")
		if !ok {
			return fmt.Errorf("the header %q must be NAME: VALUE", header)
		}
		req.Header.Add(name, strings.TrimSpace(value))
	}
	if req.Header["Content-Type"] == nil && contentType != "" {
		req.Header.Set("Content-Type", contentType)
	}
	return nil
}

func (o *Options) body(stdin io.Reader) (body, contentType string, _ error) {
	if len(o.parts) > 0 {
		return o.multipart(stdin)
	}
	pieces := make([]string, len(o.data))
	for i, read := range o.data {
		var err error
		pieces[i], err = read(stdin)
		if err != nil {
			return "", "", err
		}
	}
	switch {
	case o.isJSON:
		return strings.Join(pieces, ""), "application/json", nil
	case len(pieces) > 0:
		return strings.Join(pieces, "&"), "application/x-www-form-urlencoded", nil
	}
	return "", "", nil
}

func (o *Options) multipart(stdin io.Reader) (body, contentType string, _ error) {
	var buffer bytes.Buffer
	w := multipart.NewWriter(&buffer)
	for _, part := range o.parts {
		name, value, _ := strings.Cut(part, "=")
		content, err := literalOrFile(value, stdin)
		if err != nil {
			return "", "", err
		}
		// Writes to a buffer cannot fail.
		if path, isFile := strings.CutPrefix(value, "@"); isFile {
			file, _ := w.CreateFormFile(name, filepath.Base(path))
			_, _ = io.WriteString(file, content)
		} else {
			_ = w.WriteField(name, content)
		}
	}
	err := w.Close()
	return buffer.String(), w.FormDataContentType(), err
}
