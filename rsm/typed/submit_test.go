package typed_test

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"

	"github.com/heardof/heardof/internal/testkit"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/rsm/rsmtest"
	"github.com/heardof/heardof/rsm/typed"
)

// echoer answers each command with itself.
type echoer struct{}

type parcel struct{ Contents any }

func (echoer) Apply(_ uint64, p parcel) parcel { return p }
func (echoer) Snapshot() (io.WriterTo, error)  { return nil, errors.ErrUnsupported }
func (echoer) Restore(io.Reader) error         { return errors.ErrUnsupported }

func TestSubmitCarriesTypesKeysAndTerms(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n, ctx := rsmtest.NewTyped[parcel, parcel](t, 1, func() echoer { return echoer{} }).Node("a"), testkit.Deadline(t)
		term, _, err := n.Lead(ctx)
		testkit.Must(t, err)
		first := n.Submit(ctx, typed.Proposal[parcel]{Command: parcel{"first"}, Key: "k", Term: term})
		repeat := n.Submit(ctx, typed.Proposal[parcel]{Command: parcel{"second"}, Key: "k"})
		for i, p := range []*typed.Pending[parcel]{first, repeat} {
			if got, err := p.Wait(ctx); err != nil || got.Index != uint64(i+1) || got.Value.Contents != "first" {
				t.Errorf("the result is %+v and %v", got, err)
			}
		}
		if _, err := n.Submit(ctx, typed.Proposal[parcel]{Term: term ^ 1}).Wait(ctx); !errors.Is(err, rsm.ErrNotApplied) {
			t.Errorf("a foreign term gives %v", err)
		}
		lossy := typed.Proposal[parcel]{Command: parcel{struct{ hidden int }{1}}}
		if _, err := n.Submit(ctx, lossy).Wait(ctx); !errors.Is(err, rsm.ErrNotApplied) || !errors.Is(err, typed.ErrCodec) {
			t.Errorf("a command that would lose a part gives %v", err)
		}
	})
}
