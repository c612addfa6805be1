package admin

import (
	_ "embed" // for the page
	"html/template"
	"net/http"
	"sync"
)

// groupsOnPage is how many names the host's page lists at a time.
const groupsOnPage = 200

//go:embed host.html
var hostHTML string

// hostPage has no script. The template escapes names and causes, which are users' text.
var hostPage = sync.OnceValues(func() (*template.Template, string) {
	page := template.Must(template.New("").Parse(hostHTML))
	return page, "default-src 'none'; style-src " + sourceHash(withLF(pageCSS)) + "; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
})

func (h *hostHandler) page(w http.ResponseWriter, r *http.Request) *failure {
	page, policy := hostPage()
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", policy)
	_ = page.Execute(w, struct { // fails only if the client has gone
		hostStatus
		List  groupList
		Style template.CSS
	}{h.read(), h.list(r.URL.Query().Get("after"), groupsOnPage), template.CSS(withLF(pageCSS))})
	return nil
}
