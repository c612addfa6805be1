package admin

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/internal/testkit/nodes"
	"github.com/heardof/heardof/rsm"
)

const hostile = `<script>"&/../x`

func withHost(t *testing.T, test func(*testing.T, *rsm.Host)) {
	synctest.Test(t, func(t *testing.T) {
		host := nodes.LoneHost(t)
		for _, name := range []string{hostile, "one", "two"} {
			node, err := host.Open(rsm.GroupConfig{Name: name, Founders: []string{"a"}}, newTape())
			testkit.Must(t, err)
			propose(t, node, []byte(name))
		}
		testkit.Must(t, host.WaitReady(t.Context()))
		test(t, host)
	})
}

func TestAHostsRoutes(t *testing.T) {
	withHost(t, func(t *testing.T, host *rsm.Host) {
		h := ForHost(host, Options{})
		ask(t, h, "GET /admin/ready", "").ok()
		if st := ask(t, h, "POST /admin/snapshot?group="+url.QueryEscape(hostile), "").ok(); st.Applied != 1 || st.Totals.Snapshots != 1 {
			t.Errorf("%+v", st)
		}
		ask(t, h, "POST /admin/snapshot", "").fails(http.StatusBadRequest, "bad_request", "?group=")
		ask(t, h, "GET /admin/status?group=none", "").fails(http.StatusNotFound, "no_group", `"none"`)
		if info, err := rsm.VerifyHostBackup(ask(t, h, "POST /admin/backup", "").Body); err != nil || len(info.Groups) != 3 {
			t.Errorf("%v, %v", info, err)
		}
		var list groupList
		testkit.Must(t, json.Unmarshal(ask(t, h, "GET /admin/groups?after=one", "").Body.Bytes(), &list))
		if first := h.(*hostHandler).list("", 2); !slices.Equal(list.Groups, []string{"two"}) || list.Next != "" || first.Next != "one" {
			t.Errorf("%+v, then %+v", first, list)
		}

		testkit.Must(t, host.Node(hostile).Close())
		ask(t, h, "GET /admin/ready", "").fails(http.StatusServiceUnavailable, "unavailable", "not open")
		ask(t, h, "POST /admin/backup", "").fails(http.StatusConflict, "refused", "not open")
		var st hostStatus
		testkit.Must(t, json.Unmarshal(ask(t, h, "GET /admin/status", "").Body.Bytes(), &st))
		if st.Groups != 3 || st.Open != 2 || len(st.Troubles) != 1 || st.Troubles[0].Group != hostile {
			t.Errorf("%+v", st)
		}
		page := ask(t, h, "GET /admin/", "").Body.String()
		if strings.Contains(page, "<script") || !strings.Contains(page, "&lt;script&gt;") || !strings.Contains(page, "<style>"+withLF(pageCSS)+"</style>") {
			t.Error(page)
		}
	})
}

func TestAHostTellsStrangersNothingOfItsGroups(t *testing.T) {
	withHost(t, func(t *testing.T, host *rsm.Host) {
		h := ForHost(host, Options{Token: "secret"})
		ask(t, h, "GET /admin/health", "").ok()
		for _, request := range []string{"GET /", "GET /groups", "POST /backup", "POST /remove", "GET /health?group=one", "GET /ready?group=none"} {
			ask(t, h, request, "").fails(http.StatusUnauthorized, "unauthorized", "token")
		}
		ask(t, h, "POST /admin/health/backup?group=one", "", "Authorization: Bearer secret").fails(http.StatusNotFound, "no_route", "below")
	})
}
