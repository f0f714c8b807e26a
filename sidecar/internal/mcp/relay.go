package mcp

import (
	"bytes"
	"io"
	"sync"

	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
)

// boundaryFunc returns how many bytes at the start of chunk complete the current unit, or zero if the unit goes on.
type boundaryFunc func(chunk []byte) int

// inspectFunc sees a complete unit before it is passed on, and returns what to pass on.
type inspectFunc func(unit []byte) []byte

func lineBoundary(chunk []byte) int {
	return bytes.IndexByte(chunk, '\n') + 1
}

// relay passes a stream on in whole units, which are events or lines, so that the sidecar's own units can go in between.
// A unit of more than httpproxy.MaxReplyBytes is passed on as it comes, without being inspected.
type relay struct {
	out io.Writer
	// writing is locked from the first byte that is written of a unit to its last.
	writing sync.Mutex
	// buffered is the start of the current unit.
	buffered []byte
	// streaming says that part of an oversized unit has been written, so writing is locked.
	streaming bool
}

// insert writes a unit of the sidecar's own. It may be called during copy.
func (r *relay) insert(unit []byte) error {
	r.writing.Lock()
	defer r.writing.Unlock()
	_, err := r.out.Write(unit)
	return err
}

// copy relays until a read or a write fails, and returns that error, which is io.EOF at the end of the stream.
func (r *relay) copy(from io.Reader, boundary boundaryFunc, inspect inspectFunc) error {
	buffer := httpproxy.Buffers.Get()
	defer httpproxy.Buffers.Put(buffer)
	for {
		n, readErr := from.Read(buffer)
		if err := r.addChunk(buffer[:n], boundary, inspect); err != nil {
			return err
		}
		if readErr != nil {
			// An unfinished unit goes on uninspected. If that fails, the read's error still matters more.
			_ = r.addPiece(nil, true, func(rest []byte) []byte { return rest })
			return readErr
		}
	}
}

// addChunk cuts what one read returned at the ends of units.
func (r *relay) addChunk(chunk []byte, boundary boundaryFunc, inspect inspectFunc) error {
	for len(chunk) > 0 {
		end := boundary(chunk)
		if end == 0 {
			return r.addPiece(chunk, false, inspect)
		}
		if err := r.addPiece(chunk[:end], true, inspect); err != nil {
			return err
		}
		chunk = chunk[end:]
	}
	return nil
}

// addPiece takes the next piece of the current unit. last says that the piece completes it.
func (r *relay) addPiece(piece []byte, last bool, inspect inspectFunc) error {
	if r.streaming {
		return r.writeLocked(piece, last)
	}
	r.buffered = append(r.buffered, piece...)
	if !last && len(r.buffered) <= httpproxy.MaxReplyBytes {
		return nil
	}
	unit := r.buffered
	r.buffered = nil
	if last {
		unit = inspect(unit)
	}
	r.writing.Lock()
	return r.writeLocked(unit, last)
}

// writeLocked writes part of a unit while r.writing is locked. It unlocks after the last part, or after an error.
func (r *relay) writeLocked(part []byte, last bool) error {
	var err error
	if len(part) > 0 {
		_, err = r.out.Write(part)
	}
	r.streaming = !last && err == nil
	if !r.streaming {
		r.writing.Unlock()
	}
	return err
}
