package check

import (
	"fmt"
	"html"
	"io"
	"math"
	"strings"
	"unicode/utf8"

	"github.com/heardof/heardof/rounds"
)

// Sizes in pixels. Text is monospaced, so its width is known.
const (
	charWidth  = 8
	lineHeight = 16
	padding    = 8
	margin     = 16
	labelWidth = 80
	headHeight = 104
	arrowSpan  = 80
)

const (
	inkColour       = "#1f2328"
	arrowColour     = "#57606a"
	corruptedColour = "#cf222e"
	plainFill       = "#f6f8fa"
)

// decidedFills colour a process by the value that it has decided.
var decidedFills = [...]string{"#ffe3a3", "#b6dcff", "#bfeecb", "#e6d0ff"}

// picture draws a counterexample with a column for each process and a row of
// boxes for each round. Time runs downward.
type picture struct {
	strings.Builder
	boxWidth int
}

// WriteSVG draws the run: a box for each state, an arrow for each message heard.
func (c *Counterexample) WriteSVG(w io.Writer) error {
	rows := c.boxTexts()
	var pic picture
	for _, row := range rows {
		for _, lines := range row {
			pic.boxWidth = max(pic.boxWidth, 10*charWidth, textWidth(lines...)+2*padding)
		}
	}
	heading := []string{
		c.title + ": " + c.reason, c.scope,
		"An arrow is a message heard; a red one arrives corrupted. A coloured box has decided.",
	}
	for i, line := range heading {
		pic.text(margin, margin+lineHeight+i*(lineHeight+4), line)
	}
	y := headHeight
	for p := range c.initial {
		pic.text(pic.centre(p)-charWidth, y-padding, name(p))
	}
	y += pic.boxes(y, rows[0], make([]part, len(c.initial)))
	for i, scene := range c.scenes {
		label := scene.label
		if i < len(c.Hearings) {
			label = "round " + label
		}
		pic.text(margin, y+arrowSpan/2+4, label)
		pic.arrows(y, scene.parts)
		y += arrowSpan
		y += pic.boxes(y, rows[i+1], scene.parts)
	}
	width, height := max(pic.left(len(c.initial)), textWidth(heading...)+2*margin), y+margin
	_, err := fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="13">`+"\n"+
		`<rect width="%[1]d" height="%[2]d" fill="white"/>`+"\n%[3]s</svg>\n", width, height, pic.String())
	return err
}

// boxTexts returns the lines in each box, by row and process.
func (c *Counterexample) boxTexts() [][][]string {
	rows := make([][][]string, len(c.scenes)+1)
	for _, s := range c.initial {
		rows[0] = append(rows[0], fields(s))
	}
	for i, scene := range c.scenes {
		for _, part := range scene.parts {
			lines := fields(part.state)
			if c.coordinated {
				lines = append(lines, fmt.Sprintf("coordinator p%d", part.Coordinator))
			}
			if part.inbox == nil {
				lines = append(lines, part.heard())
			}
			rows[i+1] = append(rows[i+1], append(lines, part.events()...))
		}
	}
	return rows
}

// fields splits a state at the spaces that are outside all brackets.
func fields(s rounds.State) []string {
	depth := 0
	return strings.Split(strings.Map(func(r rune) rune {
		switch {
		case r == '{' || r == '[':
			depth++
		case r == '}' || r == ']':
			depth--
		case r < ' ' || (r == ' ' && depth == 0):
			return '\n'
		}
		return r
	}, compact(s)), "\n")
}

func textWidth(lines ...string) (width int) {
	for _, line := range lines {
		width = max(width, utf8.RuneCountInString(line)*charWidth)
	}
	return width
}

func (pic *picture) left(p int) int { return margin + labelWidth + p*(pic.boxWidth+margin) }

func (pic *picture) centre(p int) int { return pic.left(p) + pic.boxWidth/2 }

func (pic *picture) element(format string, args ...any) {
	pic.WriteString(fmt.Sprintf(format, args...) + "\n")
}

func (pic *picture) text(x, y int, text string) {
	pic.element(`<text x="%d" y="%d" fill="%s">%s</text>`, x, y, inkColour, html.EscapeString(text))
}

// boxes draws one row and returns its height.
func (pic *picture) boxes(y int, row [][]string, parts []part) (height int) {
	for _, lines := range row {
		height = max(height, len(lines)*lineHeight+padding)
	}
	for p, lines := range row {
		fill := plainFill
		if d := parts[p].decision; d.Valid {
			fill = decidedFills[int(d.Value[0])%len(decidedFills)]
		}
		pic.element(`<rect x="%d" y="%d" width="%d" height="%d" rx="4" fill="%s" stroke="%s"/>`,
			pic.left(p), y, pic.boxWidth, height, fill, arrowColour)
		for i, line := range lines {
			pic.text(pic.left(p)+padding, y+(i+1)*lineHeight, line)
		}
	}
	return height
}

// arrows draws the messages of one round. Along a box's edge they keep the
// order of the processes, so that their heads stay apart.
func (pic *picture) arrows(y int, parts []part) {
	spread := func(p int) float64 {
		return (float64(p) - float64(len(parts)-1)/2) * float64(pic.boxWidth) * 0.8 / float64(len(parts))
	}
	for p, part := range parts {
		for q, m := range part.inbox {
			if m.IsZero() {
				continue
			}
			colour, width := arrowColour, 1
			if _, ok := part.Corrupted[rounds.Process(q)]; ok {
				colour, width = corruptedColour, 2
			}
			x1, y1, x2, y2 := float64(pic.centre(q)), float64(y), float64(pic.centre(p))+spread(q), float64(y+arrowSpan)
			pic.element(`<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" stroke="%s" stroke-width="%d"/>`, x1, y1, x2, y2, colour, width)
			length := math.Hypot(x2-x1, y2-y1)
			dx, dy := 3*(x2-x1)/length, 3*(y2-y1)/length
			pic.element(`<polygon points="%.1f,%.1f %.1f,%.1f %.1f,%.1f" fill="%s"/>`,
				x2, y2, x2-3*dx+dy, y2-3*dy-dx, x2-3*dx-dy, y2-3*dy+dx, colour)
		}
	}
}
