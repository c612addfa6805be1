package admin

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/heardof/heardof/internal/testkit"
)

// browser is one tab of headless Chromium, driven through the DevTools protocol.
type browser struct {
	t        *testing.T
	commands *os.File
	replies  *bufio.Reader
	session  string
	lastID   int
	// complaints are the uncaught exceptions, and what the page's policy has blocked.
	complaints []string
}

type object = map[string]any

func findBrowser(t *testing.T) string {
	if runtime.GOOS == "windows" {
		t.Skip("the browser is driven through inherited pipes, which Windows lacks")
	}
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Skip("chromium is not on the PATH")
	return ""
}

func newBrowser(t *testing.T) *browser {
	cmd := exec.Command(findBrowser(t), "--headless", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir(),
		"--hide-scrollbars", "--disable-gpu", "--disable-quic", "--disable-dev-shm-usage", "--no-first-run", "--disable-sync",
		// It is to reach nothing but the test's servers.
		"--disable-background-networking", "--disable-component-update", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // as root it does not start otherwise
	}
	theirIn, commands, err := os.Pipe()
	testkit.Must(t, err)
	replies, theirOut, err := os.Pipe()
	testkit.Must(t, err)
	// With a buffer for stderr, Wait also waits for the browser's own children.
	var stderr strings.Builder
	cmd.ExtraFiles, cmd.Stderr, cmd.WaitDelay = []*os.File{theirIn, theirOut}, &stderr, testkit.Patience
	testkit.Must(t, errors.Join(cmd.Start(), theirIn.Close(), theirOut.Close(), replies.SetDeadline(time.Now().Add(3*testkit.Patience))))
	b := &browser{t: t, commands: commands, replies: bufio.NewReader(replies)}
	t.Cleanup(func() {
		// The browser ends when its pipe does.
		defer time.AfterFunc(testkit.Patience, func() { _ = cmd.Process.Kill() }).Stop()
		if err := errors.Join(commands.Close(), cmd.Wait(), replies.Close()); err != nil {
			t.Error(err, &stderr)
		}
		for _, complaint := range b.complaints {
			t.Error(complaint)
		}
	})

	var tab struct{ TargetID, SessionID string }
	b.call("Target.createTarget", object{"url": "about:blank"}, &tab)
	b.call("Target.attachToTarget", object{"targetId": tab.TargetID, "flatten": true}, &tab)
	b.session = tab.SessionID
	b.call("Runtime.enable", object{}, nil)
	b.call("Log.enable", object{}, nil)
	b.display(1200, "light")
	return b
}

func (b *browser) call(method string, params object, result any) {
	b.t.Helper()
	b.lastID++
	request := object{"id": b.lastID, "method": method, "params": params}
	if b.session != "" {
		request["sessionId"] = b.session
	}
	data, err := json.Marshal(request)
	testkit.Must(b.t, err)
	_, err = b.commands.Write(append(data, 0))
	testkit.Must(b.t, err)
	for {
		data, err := b.replies.ReadBytes(0)
		testkit.Must(b.t, err)
		var reply struct {
			ID            int
			Method        string
			Params        struct{ Entry struct{ Source string } }
			Result, Error json.RawMessage
		}
		testkit.Must(b.t, json.Unmarshal(data[:len(data)-1], &reply))
		switch {
		case reply.Method == "Runtime.exceptionThrown" || reply.Params.Entry.Source == "security":
			b.complaints = append(b.complaints, string(data))
		case reply.ID != b.lastID:
		case reply.Error != nil:
			b.t.Fatalf("%s: %s", method, reply.Error)
		case result == nil:
			return
		default:
			testkit.Must(b.t, json.Unmarshal(reply.Result, result))
			return
		}
	}
}

// visit returns once the new document has replaced the old.
func (b *browser) visit(url string) {
	b.t.Helper()
	var outcome struct{ ErrorText string }
	if b.call("Page.navigate", object{"url": url}, &outcome); outcome.ErrorText != "" {
		b.t.Fatalf("%s: %s", url, outcome.ErrorText)
	}
}

func (b *browser) display(width int, scheme string) {
	b.call("Emulation.setDeviceMetricsOverride", object{"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": false}, nil)
	b.call("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-color-scheme", "value": scheme}}}, nil)
}

// eval returns the value of an expression, or what it threw, as text.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	var reply struct {
		Result struct{ Value, Description string }
	}
	b.call("Runtime.evaluate", object{"expression": "String(" + expression + ")"}, &reply)
	return reply.Result.Value + reply.Result.Description
}

func (b *browser) await(expression, want string) {
	b.t.Helper()
	for end := time.Now().Add(testkit.Patience); ; time.Sleep(20 * time.Millisecond) {
		got := b.eval(expression)
		if got == want {
			return
		}
		if time.Now().After(end) {
			b.t.Fatalf("%s is %q, want %q. The page says:\n%s", expression, got, want, b.eval("document.body.innerText"))
		}
	}
}

// shows waits until the visible elements that match have these texts, joined by "|".
func (b *browser) shows(selector, want string) {
	b.t.Helper()
	b.await(`[...document.querySelectorAll("`+selector+`")].filter(e => e.checkVisibility()).map(e => e.textContent).join("|")`, want)
}

// screenshot saves one if HEARDOF_SCREENSHOTS names a directory.
func (b *browser) screenshot(name string) {
	if dir := os.Getenv("HEARDOF_SCREENSHOTS"); dir != "" {
		var shot struct{ Data string }
		b.call("Page.captureScreenshot", object{"captureBeyondViewport": true}, &shot)
		png, err := base64.StdEncoding.DecodeString(shot.Data)
		testkit.Must(b.t, errors.Join(err, os.WriteFile(filepath.Join(dir, name+".png"), png, 0o600)))
	}
}
