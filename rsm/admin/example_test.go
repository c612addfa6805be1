package admin_test

import (
	"net/http"
	"os"

	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/admin"
)

func ExampleHandler() {
	var node *rsm.Node // from rsm.Open
	mux, token := http.NewServeMux(), os.Getenv("ADMIN_TOKEN")
	mux.Handle("/admin/", admin.Handler(node, admin.Options{Token: token}))
}
