package admin

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"
)

func TestWhoIsAdmitted(t *testing.T) {
	t.Parallel()
	const token, afar, bearer = "open:sesame", "From: 192.0.2.1:4000\nHost: kv.example", "Authorization: Bearer open:sesame"
	basic := func(pair string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
	}
	node := openNodes(t, "a")[0]
	none, withToken, own := Options{}, Options{Token: token}, Options{SkipAuth: true}
	for _, c := range []struct {
		opts             Options
		request, headers string
		want             int
	}{
		{none, "GET /status", "Host: LocalHost:80", 200},
		{none, "GET /status", "Host: [::1]:80\nFrom: [::1]:4000", 200},
		{none, "GET /status", "From: [::ffff:127.0.0.1]:4000", 200},
		{none, "GET /status", "From: 192.0.2.1:4000", 403},
		{none, "GET /status", "From: @", 403},
		{none, "GET /status", "X-Forwarded-For: 192.0.2.1", 403},
		{none, "GET /status", "Host: localhost.example", 403},
		{none, "GET /status", "Host: 127.0.0.1.example:8001", 403},
		{none, "GET /status", afar, 403},
		{none, "POST /snapshot", "Host: rebound.example\nSec-Fetch-Site: same-origin", 403},
		{none, "POST /snapshot", "Sec-Fetch-Site: same-origin", 200},
		{none, "POST /snapshot", "Sec-Fetch-Site: same-site", 403},
		{none, "POST /backup", "Origin: http://other.example", 403},
		{withToken, "GET /status", afar + "\n" + bearer, 200},
		{withToken, "GET /status", afar + "\n" + basic("anyone:"+token), 200},
		{withToken, "GET /status", "Accept: */*", 401},
		{withToken, "GET /status", bearer + "x", 401},
		{withToken, "GET /status", basic("anyone:"), 401},
		{withToken, "GET /nothing", afar, 401},
		{withToken, "POST /backup", basic(":"+token) + "\nSec-Fetch-Site: cross-site", 403},
		{own, "POST /snapshot", afar, 200},
		{own, "POST /snapshot", "Sec-Fetch-Site: cross-site", 403},
		{Options{Token: token, SkipAuth: true}, "GET /status", afar, 401},
	} {
		guarded := Guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), c.opts)
		for _, h := range []http.Handler{Handler(node, c.opts), guarded} {
			a := ask(t, h, c.request, "", strings.Split(c.headers, "\n")...)
			prompts := strings.HasPrefix(a.Header().Get("WWW-Authenticate"), "Basic ")
			if a.Code != c.want || prompts != (c.want == 401) || strings.Contains(a.Body.String(), token) {
				t.Errorf("%T, %+v: got %d %v %s", h, c, a.Code, a.Header(), a.Body)
			}
		}
	}
	for _, probe := range []string{"GET /health", "GET /ready"} {
		for _, opts := range []Options{none, withToken} {
			ask(t, Handler(node, opts), probe, "", strings.Split(afar, "\n")...).ok()
		}
	}
}
