package admin

import (
	"net/http"
	"net/url"
	"path"
	"strings"
)

// detour returns a path element that disguises a request as a probe, or "".
// Proxies and middleware often exempt all that begins with /admin/health from
// authentication, and would let /admin/health/backup through.
//
// Routers other than ServeMux do not tell the handler its prefix. So a longer name,
// such as "healthcare", is taken for part of the prefix unless it follows "admin".
func detour(r *http.Request) string {
	sent := r.URL.Path // before any prefix was stripped
	if u, err := url.ParseRequestURI(r.RequestURI); err == nil {
		sent = u.Path
	}
	whole := strings.ToLower(path.Clean(sent)) + "/"
	for _, element := range belowMount(r, sent) {
		lower := strings.ToLower(element)
		name, _, _ := strings.Cut(lower, ";") // some proxies drop such parameters
		resembles := strings.HasPrefix(name, "health") || strings.HasPrefix(name, "ready")
		if name == ".." || routes[name].probe || resembles && strings.Contains(whole, "/admin/"+lower+"/") {
			return element
		}
	}
	return ""
}

// belowMount returns the path's elements, apart from the last and from those that
// are known to be the handler's prefix: they were stripped, or are in the pattern
// of a ServeMux.
func belowMount(r *http.Request, sent string) []string {
	elements := strings.Split(r.URL.Path, "/")
	elements = elements[:len(elements)-1]
	_, pattern, _ := strings.Cut(r.Pattern, "/") // drops a method and a host
	depth := strings.Count(pattern, "/")
	literal, _, _ := strings.Cut(pattern, "{")
	if unescaped, err := url.PathUnescape(literal); err == nil {
		literal = unescaped
	}
	// The ServeMux saw the path either before a prefix was stripped, or after.
	for _, seen := range []string{sent, r.URL.Path} {
		if depth > 0 && strings.HasPrefix(seen, "/"+literal) {
			below := max(strings.Count(seen, "/")-1-depth, 0)
			return elements[max(len(elements)-below, 0):]
		}
	}
	return elements
}
