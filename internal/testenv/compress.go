package testenv

import (
	"compress/gzip"
	"compress/zlib"
	"io"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// Compressor returns a writer for gzip, deflate or br. Any other encoding means zstd.
func Compressor(encoding string, w io.Writer) io.WriteCloser {
	switch encoding {
	case "gzip":
		return gzip.NewWriter(w)
	case "deflate":
		return zlib.NewWriter(w)
	case "br":
		return brotli.NewWriterLevel(w, 2)
	}
	z, _ := zstd.NewWriter(w) // Only a bad option can make this fail.
	return z
}

// Compress returns text in a Content-Encoding.
func Compress(encoding, text string) string {
	var out strings.Builder
	w := Compressor(encoding, &out)
	_, _ = io.WriteString(w, text) // Writing to a Builder cannot fail.
	_ = w.Close()
	return out.String()
}
