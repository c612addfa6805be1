package codec

import "unsafe"

// Planned reports whether o's plan alone encodes v and decodes the result.
func (o *Of[T]) Planned(v *T) bool {
	data, ok := o.plan().encode(nil, unsafe.Pointer(v))
	if ok {
		_, ok = o.plan().decode(data, 0, unsafe.Pointer(new(T)), nil)
	}
	return ok
}
