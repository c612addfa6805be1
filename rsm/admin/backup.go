package admin

import (
	"context"
	"io"
	"net/http"
	"time"
)

// maxBackups bounds those under way, as each keeps a snapshot on disk.
const maxBackups = 4

func (h *handler) backup(w http.ResponseWriter, r *http.Request) *failure {
	if f := h.prepareSnapshot(w, r, "backup"); f != nil {
		return f
	}
	return h.download(w, r, h.record, func(ctx context.Context, w io.Writer) error {
		_, err := h.node.Backup(ctx, w)
		return err
	})
}

// recorder logs an operation, and returns its failure if it had one.
type recorder func(r *http.Request, name string, err error, attrs ...any) *failure

func (c *common) download(w http.ResponseWriter, r *http.Request, record recorder, backup func(context.Context, io.Writer) error) *failure {
	select {
	case c.backups <- struct{}{}:
		defer func() { <-c.backups }()
	default:
		return failf(http.StatusServiceUnavailable, "overloaded", "%d backups are under way already", maxBackups)
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	out := &download{w: w, late: time.AfterFunc(snapshotTimeout, cancel)}
	defer out.late.Stop()
	err := backup(ctx, out)
	f := record(r, "backup", err, "bytes", out.sent)
	if f != nil && out.begun {
		// The 200 has gone, so only a broken connection tells every client.
		panic(http.ErrAbortHandler)
	}
	return f
}

// download is the body of an answer that may take any time, as long as it moves.
type download struct {
	w     http.ResponseWriter
	late  *time.Timer // gives up on the first byte
	begun bool
	sent  int64
}

func (d *download) Write(p []byte) (int, error) {
	if !d.begun {
		d.begun = true
		d.late.Stop()
		d.w.Header().Set("Content-Type", "application/octet-stream")
		d.w.Header().Set("Content-Disposition", `attachment; filename="heardof.backup"`)
	}
	allow(d.w, 0)
	n, err := d.w.Write(p)
	d.sent += int64(n)
	return n, err
}
