package admin

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
)

func rolesOf(st status) (roles string) {
	for _, m := range st.Members {
		roles += m.ID + ":" + m.Role + " "
	}
	return strings.TrimSpace(roles)
}

func TestAStandbyBecomesAWitness(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 3, newTape)
		c.Add("w", func(cfg *rsm.Config) { cfg.Standby, cfg.Join, cfg.Listen = true, nil, c.Addr("w") })
		a, w := Handler(c.Node("a"), Options{}), Handler(c.Node("w"), Options{})
		if st := ask(t, w, "GET /status", "").ok(); !st.Standby || st.Protocol != 0 {
			t.Errorf("the standby says %+v", st)
		}
		ask(t, w, "GET /health", "").ok()
		for _, request := range []string{"GET /ready", "POST /members", "POST /remove", "POST /transfer", "POST /switch", "POST /snapshot", "POST /backup"} {
			ask(t, w, request, "").fails(503, "unavailable", "standby")
		}

		st := ask(t, a, "POST /members", fmt.Sprintf(`{"changes":[{"id":"w","addr":%q,"role":"witness"},{"id":"c","role":"nonvoter"}]}`, c.Addr("w"))).ok()
		if got := rolesOf(st); got != "a:voter b:voter c:nonvoter w:witness" || st.Protocol != 2 {
			t.Errorf("the members are %s, in version %d", got, st.Protocol)
		}
		c.Settle()
		ask(t, w, "GET /ready", "").ok()
		ask(t, a, "GET /ready?full=true", "").ok()
		ask(t, a, "GET /ready?full=yes", "").fails(400, "bad_request", "true or false")
		for _, request := range []string{"GET /ready?full=true", "POST /snapshot", "POST /backup"} {
			ask(t, w, request, "").fails(503, "unavailable", "witness")
		}
		const removal = `{"changes":[{"id":"c","role":"removed"}]}`
		if st := ask(t, w, "POST /members", removal).ok(); rolesOf(st) != "a:voter b:voter w:witness" || st.Standby {
			t.Errorf("the witness says %+v", st)
		}

		c.Partition("a")
		c.Partition("b")
		ask(t, a, "POST /members", removal).fails(503, "no_quorum", "no quorum")
		ask(t, w, "POST /members", removal).fails(503, "no_quorum", "no coordinator")
	})
}

// slowTape applies nothing until its gate is closed.
type slowTape struct {
	tape
	gate <-chan struct{}
}

func (f *slowTape) Apply(index uint64, cmd []byte) []byte {
	<-f.gate
	return f.tape.Apply(index, cmd)
}

func TestAStandbyThatIsCatchingUpStillSendsClientsOn(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		gate := make(chan struct{})
		close(gate)
		c := rsmtest.New(t, 1, func() *slowTape { return &slowTape{gate: gate} })
		propose(t, c.Node("a"), []byte("x"))
		gate = make(chan struct{})
		c.Add("s", func(cfg *rsm.Config) { cfg.Standby, cfg.Join, cfg.Listen = true, nil, c.Addr("s") })
		added := make(chan error)
		go func() {
			added <- c.Node("a").ChangeMembers(t.Context(), rsm.MemberChange{ID: "s", Addr: c.Addr("s"), Role: rsm.Voter})
		}()
		time.Sleep(5 * time.Second)
		h := Handler(c.Node("s"), Options{})
		if st := ask(t, h, "GET /status", "").ok(); st.Coordinator != "a" || rolesOf(st) != "a:voter" || !st.Standby {
			t.Errorf("while it catches up, it says %+v", st)
		}
		ask(t, h, "POST /transfer", `{"id":"a"}`).fails(503, "unavailable", "standby")
		close(gate)
		testkit.Must(t, <-added)
		if st := ask(t, h, "GET /status", "").ok(); st.Standby {
			t.Errorf("once it is added, it says %+v", st)
		}
	})
}

func TestBadChangesOfMembers(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		h := Handler(openNodes(t, "a")[0], Options{})
		const good = `{"changes":[{"id":"a","role":"voter"}]}`
		for _, body := range []string{"", "null", "[]", `{"changes":[]}`, `{"changes":[{"id":"a","role":"voter","address":""}]}`, good + "{}"} {
			ask(t, h, "POST /members", body).fails(400, "bad_request", `must be {"changes"`)
		}
		ask(t, h, "POST /members", `{"changes":[{"id":"a"}]}`).fails(400, "bad_request", "voter nonvoter witness removed")
		ask(t, h, "POST /members", `{"changes":[{"id":"z","role":"voter"}]}`).fails(409, "refused", `"z"`)
		ask(t, h, "POST /members", `{"changes":[{"id":"a","role":"witness"}]}`).fails(409, "refused", "witness")
		ask(t, h, "POST /members", strings.Repeat(" ", maxChangesBytes+1)).fails(413, "too_large", "65536")
		if st := ask(t, h, "POST /members", good).ok(); rolesOf(st) != "a:voter" {
			t.Errorf("the members are %s", rolesOf(st))
		}
	})
}

func TestStatusHasMetadataSilenceAndTheTerm(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := rsmtest.New(t, 3, newTape, func(cfg *rsm.Config) { cfg.Meta = map[string]string{"zone": "<" + cfg.ID + ">"} })
		c.Stop("c")
		id := c.Settle()
		term, _, err := c.Node(id).Lead(testkit.Deadline(t))
		testkit.Must(t, err)
		time.Sleep(time.Minute)
		st := ask(t, Handler(c.Node(id), Options{}), "GET /status", "").ok()
		if b, dead := st.Members[1], st.Members[2]; *b.Silence > 1 || *dead.Silence < 60 || dead.Meta["zone"] != "<c>" {
			t.Errorf("b has been silent for %v s, and c, with %v, for %v s", *b.Silence, dead.Meta, *dead.Silence)
		}
		if st.Term != term || st.Totals.Terms != 1 {
			t.Errorf("with term %d, the status is %+v", term, st)
		}
		c.Restart("a")
		if body := ask(t, Handler(c.Node("a"), Options{}), "GET /status", "").Body.String(); !strings.Contains(body, `"silence_seconds":null}]`) {
			t.Errorf("a has not heard c since its start, and says %s", body)
		}
	})
}
