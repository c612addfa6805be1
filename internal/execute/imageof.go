package execute

import (
	"io"

	"github.com/heardof/heardof/log"
)

// ImageOf returns the image of a state that no Machine has made. It has no keys,
// and its audit covers only the commands after index.
func ImageOf(index uint64, state io.WriterTo) *Image {
	im := &Image{header: imageHeader{Version: imageVersion, Last: index, Audit: log.Audit{Index: index}}, view: state}
	im.ForgetAudit()
	return im
}
