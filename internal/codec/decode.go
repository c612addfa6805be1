package codec

import (
	"encoding/binary"
	"math"
	"reflect"
	"unsafe"
)

// decode reads the item at data[i:] into the zero value at base, and returns where the item
// ends. It reports false, with the value partly filled, unless the item is as planned.
func (p *plan) decode(data []byte, i int, base unsafe.Pointer, slab *Slab) (end int, ok bool) {
	for j := range p.steps {
		s := &p.steps[j]
		if i >= len(data) || s.kind == unusual {
			return 0, false
		}
		at, tag := unsafe.Add(base, s.offset), data[i]
		if tag == tagNil && (s.kind == isPointer || s.kind == isSlice || s.kind == isBytes) {
			i++
			continue
		}
		var n uint64
		var b []byte
		switch s.kind {
		case isUint64:
			if tag <= maxFixUint {
				*(*uint64)(at), i, ok = uint64(tag), i+1, true
			} else {
				*(*uint64)(at), i, ok = readUint(data, i)
			}
		case isUint32:
			n, i, ok = readUint(data, i)
			*(*uint32)(at), ok = uint32(n), ok && n <= math.MaxUint32
		case isUint16:
			n, i, ok = readUint(data, i)
			*(*uint16)(at), ok = uint16(n), ok && n <= math.MaxUint16
		case isUint8:
			n, i, ok = readUint(data, i)
			*(*uint8)(at), ok = uint8(n), ok && n <= math.MaxUint8
		case isBool:
			*(*bool)(at), i, ok = tag == tagTrue, i+1, tag == tagTrue || tag == tagFalse
		case isStruct:
			n, i, ok = readArrayHead(data, i)
			ok = ok && n == s.count
		case isVerbatim:
			b, i, ok = readBytes(data, i, tagBin8)
			ok = ok && uint64(len(b)) == s.count
			copy(unsafe.Slice((*byte)(at), s.count), b)
		case isString:
			if tag&^maxFixString == fixString {
				b, i, ok = cut(data, i+1, int(tag&maxFixString))
			} else {
				b, i, ok = readBytes(data, i, tagString8)
			}
			*(*string)(at) = string(b)
		case isBytes:
			b, i, ok = readBytes(data, i, tagBin8)
			*(*[]byte)(at) = slab.Clone(b)
		case isPointer:
			to := reflect.New(s.elem.typ).UnsafePointer()
			*(*unsafe.Pointer)(at) = to
			i, ok = s.elem.decode(data, i, to, slab)
		case isSlice:
			i, ok = s.decodeSlice(data, i, at, slab)
		}
		if !ok {
			return 0, false
		}
	}
	return i, true
}

// decodeSlice allocates only for as many elements as the input could hold, at a byte for each step.
func (s *step) decodeSlice(data []byte, i int, at unsafe.Pointer, slab *Slab) (end int, ok bool) {
	count, i, ok := readArrayHead(data, i)
	n := int(count)
	if !ok || n > maxLength || n*len(s.elem.steps) > len(data)-i {
		return 0, false
	}
	first := reflect.MakeSlice(s.typ, n, n).UnsafePointer()
	*(*[]struct{})(at) = unsafe.Slice((*struct{})(first), n)
	for j := 0; j < n && ok; j++ {
		i, ok = s.elem.decode(data, i, unsafe.Add(first, uintptr(j)*s.elem.typ.Size()), slab)
	}
	return i, ok
}

// The next functions read the item at data[i], which must exist, and return where it ends.

func readUint(data []byte, i int) (v uint64, end int, ok bool) {
	switch tag, rest := data[i], data[i+1:]; {
	case tag <= maxFixUint:
		return uint64(tag), i + 1, true
	case tag == tagUint64 && len(rest) >= 8:
		return binary.BigEndian.Uint64(rest), i + 9, true
	case tag == tagUint32 && len(rest) >= 4:
		return uint64(binary.BigEndian.Uint32(rest)), i + 5, true
	case tag == tagUint16 && len(rest) >= 2:
		return uint64(binary.BigEndian.Uint16(rest)), i + 3, true
	case tag == tagUint8 && len(rest) >= 1:
		return uint64(rest[0]), i + 2, true
	default:
		return 0, 0, false
	}
}

func readArrayHead(data []byte, i int) (n uint64, end int, ok bool) {
	switch tag, rest := data[i], data[i+1:]; {
	case tag&^maxFixArray == fixArray:
		return uint64(tag & maxFixArray), i + 1, true
	case tag == tagArray16 && len(rest) >= 2:
		return uint64(binary.BigEndian.Uint16(rest)), i + 3, true
	default:
		return 0, 0, false
	}
}

// readBytes undoes appendLength and what follows it. The result aliases data.
func readBytes(data []byte, i int, tag8 byte) (b []byte, end int, ok bool) {
	switch tag, rest := data[i], data[i+1:]; {
	case tag == tag8 && len(rest) >= 1:
		return cut(data, i+2, int(rest[0]))
	case tag == tag8+1 && len(rest) >= 2:
		return cut(data, i+3, int(binary.BigEndian.Uint16(rest)))
	default:
		return nil, 0, false
	}
}

func cut(data []byte, i, n int) (b []byte, end int, ok bool) {
	if n > len(data)-i {
		return nil, 0, false
	}
	return data[i : i+n], i + n, true
}
