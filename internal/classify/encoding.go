package classify

import (
	"compress/gzip"
	"compress/zlib"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// Encoding is a message's Content-Encoding, or empty for none.
func Encoding(h http.Header) string {
	if encoding := strings.ToLower(strings.Join(h["Content-Encoding"], ",")); encoding != "identity" {
		return encoding
	}
	return ""
}

// Decompress undoes one Content-Encoding. Its error is worded to follow "the body".
func Decompress(encoding string, r io.Reader) (decoder io.ReadCloser, err error) {
	switch encoding {
	case "":
		return io.NopCloser(r), nil
	case "gzip", "x-gzip":
		decoder, err = gzip.NewReader(r)
	case "deflate":
		decoder, err = zlib.NewReader(r)
	case "br":
		return io.NopCloser(brotli.NewReader(r)), nil
	case "zstd":
		// HTTP allows a window of 8 MiB.
		var d *zstd.Decoder
		d, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxWindow(8<<20))
		if err == nil {
			decoder = d.IOReadCloser()
		}
	default:
		return nil, fmt.Errorf("has Content-Encoding %.20q; use one of gzip, deflate, br and zstd, or none", encoding)
	}
	if err != nil {
		return nil, fmt.Errorf("is not %s: %w", encoding, err)
	}
	return decoder, nil
}
