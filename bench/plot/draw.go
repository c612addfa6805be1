package main

import (
	"bytes"
	"image/color"
	"math"
	"os"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/heardof/heardof/bench/internal/results"
)

// figure is one file, with its panels side by side.
type figure struct {
	name   string
	panels []panel
}

type panel struct {
	title, x, y string
	log         bool // both axes
	series      []series
}

type series struct {
	name string
	plotter.XYs
	plotter.YErrors
}

func (p *panel) add(name string, x float64, y results.Spread) {
	if y.N == 0 || p.log && y.Median <= 0 {
		return
	}
	if p.log && y.Lowest <= 0 {
		y.Lowest = y.Median / 100 // a logarithmic axis has no zero
	}
	i := slices.IndexFunc(p.series, func(s series) bool { return s.name == name })
	if i < 0 {
		i, p.series = len(p.series), append(p.series, series{name: name})
	}
	s := &p.series[i]
	s.XYs = append(s.XYs, plotter.XY{X: x, Y: y.Median})
	s.YErrors = append(s.YErrors, struct{ Low, High float64 }{y.Median - y.Lowest, y.Highest - y.Median})
}

func (f figure) empty() bool { return len(f.panels[0].series) == 0 }

func (f figure) save(path, format string) error {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	var row []*plot.Plot
	panels := slices.DeleteFunc(f.panels, func(p panel) bool { return len(p.series) == 0 })
	for _, each := range panels {
		p, err := each.plot()
		if err != nil {
			return err
		}
		row = append(row, p)
	}
	canvas, err := draw.NewFormattedCanvas(vg.Length(340+200*len(row)), 340, format)
	if err != nil {
		return err
	}
	whole := draw.New(canvas)
	whole.SetColor(color.White) // for pages with a dark background
	whole.Fill(whole.Path())
	tiles := draw.Tiles{Rows: 1, Cols: len(row), PadX: 20, PadTop: 8, PadBottom: 8, PadLeft: 8, PadRight: 14}
	for i, tile := range plot.Align([][]*plot.Plot{row}, tiles, whole)[0] {
		row[i].Draw(tile)
		panels[i].drawLabels(tile, row[i].X.Label.TextStyle)
	}
	var data bytes.Buffer
	if _, err := canvas.WriteTo(&data); err != nil {
		return err
	}
	image := data.Bytes()
	if format == "svg" { // for browsers that lack the font
		image = bytes.ReplaceAll(image, []byte("Liberation Sans;"), []byte("Liberation Sans,Arial,sans-serif;"))
	}
	return os.WriteFile(path, image, 0o644)
}

func (p panel) plot() (*plot.Plot, error) {
	out := plot.New()
	out.Title.Text, out.X.Label.Text, out.Y.Label.Text = p.title, " ", " " // room for drawLabels
	out.Title.Padding, out.Legend.Top, out.Legend.Left = 8, true, true
	out.Legend.XOffs, out.Legend.Padding, out.Legend.TextStyle.Font.Size = 8, 3, 10
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 210}, color.Gray{Y: 210}
	out.Add(grid)
	var xs plot.ConstantTicks
	for _, s := range p.series {
		line, points, err := plotter.NewLinePoints(s.XYs)
		if err != nil {
			return nil, err
		}
		line.LineStyle, points.GlyphStyle = style(s.name)
		out.Add(line)
		if !p.log {
			out.Legend.Add(label(s.name), line)
			continue
		}
		bars, err := plotter.NewYErrorBars(s)
		if err != nil {
			return nil, err
		}
		bars.Color = line.Color
		out.Add(points, bars)
		out.Legend.Add(label(s.name), line, points)
		for _, xy := range s.XYs {
			if tick := (plot.Tick{Value: xy.X, Label: short(xy.X)}); !slices.Contains(xs, tick) {
				xs = append(xs, tick)
			}
		}
	}
	if p.log {
		out.X.Scale, out.X.Tick.Marker, out.X.Min, out.X.Max = plot.LogScale{}, xs, out.X.Min/1.15, out.X.Max*1.15
		out.Y.Scale, out.Y.Tick.Marker, out.Y.Min, out.Y.Max = plot.LogScale{}, plot.TickerFunc(logTicks), out.Y.Min/1.6, out.Y.Max*4
	} else {
		out.X.Min, out.Y.Min, out.Y.Max, out.Y.Tick.Marker = 0, 0, out.Y.Max*1.25, plot.TickerFunc(linearTicks)
	}
	return out, nil
}

// drawLabels names the axes. The library's own labels make wide margins on logarithmic ones.
func (p panel) drawLabels(c draw.Canvas, style draw.TextStyle) {
	style.XAlign, style.YAlign = draw.XCenter, draw.YBottom
	c.FillText(style, vg.Point{X: c.Center().X, Y: c.Min.Y}, p.x)
	style.Rotation, style.YAlign = math.Pi/2, draw.YTop
	c.FillText(style, vg.Point{X: c.Min.X - 2, Y: c.Center().Y}, p.y)
}

func label(name string) string {
	switch name {
	case results.LastVoting:
		return "heardof, LastVoting"
	case results.RaftWAL, results.RaftBolt:
		return "hashicorp/raft, " + name
	case results.BareBolt, results.BareLog:
		return "limit, " + name
	}
	return name
}

// style tells series apart by shape, and by colours that colour-blind readers can tell apart.
func style(name string) (draw.LineStyle, draw.GlyphStyle) {
	line := draw.LineStyle{Width: 1.5, Color: color.RGBA{G: 114, B: 178, A: 255}}
	var shape draw.GlyphDrawer = draw.CircleGlyph{}
	switch name {
	case results.RaftWAL, "anonymous":
		line.Color, shape = color.RGBA{R: 213, G: 94, A: 255}, draw.BoxGlyph{}
	case results.Etcd:
		line.Color, shape = color.RGBA{R: 204, G: 121, B: 167, A: 255}, draw.CrossGlyph{}
	case results.RaftBolt:
		line.Color, shape = color.RGBA{G: 158, B: 115, A: 255}, draw.PyramidGlyph{}
	case results.BareBolt:
		line.Color, line.Dashes, shape = color.Gray{Y: 150}, []vg.Length{2, 2}, draw.SquareGlyph{}
	case results.BareLog:
		line.Color, line.Dashes, shape = color.Gray{Y: 70}, []vg.Length{5, 3}, draw.RingGlyph{}
	}
	return line, draw.GlyphStyle{Color: line.Color, Radius: 3, Shape: shape}
}

func logTicks(lowest, highest float64) (ticks []plot.Tick) {
	for power := math.Floor(math.Log10(lowest)); power <= math.Log10(highest); power++ {
		for _, step := range []float64{1, 2, 5} {
			if v := step * math.Pow(10, power); v >= lowest && v <= highest {
				ticks = append(ticks, plot.Tick{Value: v, Label: short(v)})
			}
		}
	}
	return ticks
}

func linearTicks(lowest, highest float64) []plot.Tick {
	ticks := plot.DefaultTicks{}.Ticks(lowest, highest)
	for i, t := range ticks {
		if !t.IsMinor() {
			ticks[i].Label = short(t.Value)
		}
	}
	return ticks
}

func short(v float64) string {
	switch {
	case v >= 1e6:
		return short(v/1e6) + "M"
	case v >= 1e3 && math.Mod(v, 100) == 0:
		return short(v/1e3) + "k"
	}
	return strconv.FormatFloat(v, 'g', 4, 64)
}
