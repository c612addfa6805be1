package admin

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// detour returns a path element that disguises a request as one for another
// route, or "". Proxies and middleware often exempt all that begins with
// /admin/health from authentication, and would let /admin/health/backup through.
func detour(r *http.Request) string {
	elements, mounted := belowMount(r)
	for _, element := range elements {
		name := strings.ToLower(element)
		// Where the mount is unknown, "status" is more likely its name than a disguise.
		if name == ".." || strings.HasPrefix(name, "health") || strings.HasPrefix(name, "ready") || mounted && strings.HasPrefix(name, "status") {
			return element
		}
	}
	return ""
}

// belowMount returns the path's elements, apart from the last and from those that
// are known to be the handler's prefix: they were stripped, or are in the pattern
// of a ServeMux. mounted reports whether such a pattern names a prefix.
func belowMount(r *http.Request) (elements []string, mounted bool) {
	elements = strings.Split(r.URL.Path, "/")
	elements = elements[:len(elements)-1]
	_, pattern, _ := strings.Cut(r.Pattern, "/") // drops a method and a host
	depth := strings.Count(pattern, "/")
	literal, _, _ := strings.Cut(pattern, "{")
	if unescaped, err := url.PathUnescape(literal); err == nil {
		literal = unescaped
	}
	// The ServeMux saw the path either before a prefix was stripped, or after.
	paths := []string{r.URL.Path}
	if sent, err := url.ParseRequestURI(r.RequestURI); err == nil {
		paths = slices.Insert(paths, 0, sent.Path)
	}
	for _, path := range paths {
		if depth > 0 && strings.HasPrefix(path, "/"+literal) {
			below := max(strings.Count(path, "/")-1-depth, 0)
			return elements[max(len(elements)-below, 0):], true
		}
	}
	return elements, false
}
