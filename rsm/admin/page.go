package admin

import (
	"crypto/sha256"
	_ "embed" // for the page's parts
	"encoding/base64"
	"io"
	"net/http"
	"strings"
	"sync"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string
)

// statusPage returns the page as one document, which is the same for every node,
// and a policy that lets it do nothing but run its own script and call its origin.
var statusPage = sync.OnceValues(func() (document, policy string) {
	css, js := withLF(pageCSS), withLF(pageJS)
	document = strings.NewReplacer("/* page.css */", css, "/* page.js */", js).Replace(pageHTML)
	return document, "default-src 'none'; style-src " + sourceHash(css) + "; script-src " + sourceHash(js) + "; connect-src 'self'; img-src data:; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
})

func (*handler) page(w http.ResponseWriter, _ *http.Request) *failure {
	document, policy := statusPage()
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", policy)
	_, _ = io.WriteString(w, document) // fails only if the client has gone
	return nil
}

// withLF returns text as a browser hashes it, whatever line ends the checkout had.
func withLF(text string) string { return strings.ReplaceAll(text, "\r\n", "\n") }

func sourceHash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
