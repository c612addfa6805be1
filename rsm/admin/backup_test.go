package admin

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
)

// failing breaks after some bytes, and leaves the connection sound.
type failing struct {
	http.ResponseWriter
	left int
}

func (f *failing) Write(p []byte) (int, error) {
	if f.left -= len(p); f.left < 0 {
		return 0, errors.New("broken")
	}
	return f.ResponseWriter.Write(p)
}

func TestBackup(t *testing.T) {
	t.Parallel()
	node := openNodes(t, "a")[0]
	propose(t, node, make([]byte, 3<<20))
	h := Handler(node, Options{Timeout: testkit.Patience})
	fetch := func(web *httptest.Server, read func(io.Reader)) {
		defer web.Close()
		response, err := web.Client().Post(web.URL+"/backup", "", nil)
		testkit.Must(t, err)
		read(response.Body)
		testkit.Must(t, response.Body.Close())
	}

	t.Run("outlasts the server's write timeout", func(t *testing.T) {
		web := httptest.NewUnstartedServer(h)
		web.Config.WriteTimeout = time.Nanosecond
		web.Start()
		fetch(web, func(body io.Reader) {
			if info, err := rsm.VerifyBackup(body); err != nil || info.Index != node.Status().Applied {
				t.Errorf("the backup ends at %d; error: %v", info.Index, err)
			}
		})
	})
	t.Run("a failure midway reaches the client", func(t *testing.T) {
		broken := func(w http.ResponseWriter, r *http.Request) { h.ServeHTTP(&failing{w, 2 << 20}, r) }
		fetch(httptest.NewServer(http.HandlerFunc(broken)), func(body io.Reader) {
			if n, err := io.Copy(io.Discard, body); n == 0 || !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("the client got %d bytes and the error %v", n, err)
			}
		})
	})
	t.Run("only so many at once", func(t *testing.T) {
		for range maxBackups {
			h.(*handler).backups <- struct{}{} // blocks if an earlier one kept its place
		}
		ask(t, h, "POST /backup", "").fails(503, "overloaded", "under way")
	})
}
