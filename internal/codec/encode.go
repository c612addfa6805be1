package codec

import (
	"encoding/binary"
	"math"
	"unsafe"
)

// The first bytes of msgpack's items.
const (
	fixArray, maxFixArray   = 0x90, 15
	fixString, maxFixString = 0xa0, 31
	maxFixUint              = 0x7f
	tagNil                  = 0xc0
	tagFalse, tagTrue       = 0xc2, 0xc3
	tagBin8                 = 0xc4
	tagUint8, tagUint16     = 0xcc, 0xcd
	tagUint32, tagUint64    = 0xce, 0xcf
	tagString8              = 0xd9
	tagArray16              = 0xdc
)

// maxLength is the most bytes or elements that a plan handles in one item.
const maxLength = 1024

// sliceAt returns the slice at p, whose header is the same for all types of element.
func sliceAt(p unsafe.Pointer) []struct{} { return *(*[]struct{})(p) }

// encode appends the value at base. It reports false if that holds anything unusual.
func (p *plan) encode(dst []byte, base unsafe.Pointer) (_ []byte, ok bool) {
	for i := range p.steps {
		s := &p.steps[i]
		if s.kind == unusual {
			return nil, false
		}
		switch at := unsafe.Add(base, s.offset); s.kind {
		case isUint64:
			dst = appendUint(dst, *(*uint64)(at))
		case isUint32:
			dst = appendUint(dst, uint64(*(*uint32)(at)))
		case isUint16:
			dst = appendUint(dst, uint64(*(*uint16)(at)))
		case isUint8:
			dst = appendUint(dst, uint64(*(*uint8)(at)))
		case isBool:
			if *(*bool)(at) {
				dst = append(dst, tagTrue)
			} else {
				dst = append(dst, tagFalse)
			}
		case isStruct:
			dst = appendArrayHead(dst, int(s.count))
		case isVerbatim:
			dst = append(appendLength(dst, tagBin8, int(s.count)), unsafe.Slice((*byte)(at), s.count)...)
		case isString:
			switch text := *(*string)(at); {
			case len(text) <= maxFixString:
				dst = append(append(dst, fixString|byte(len(text))), text...)
			case len(text) <= maxLength:
				dst = append(appendLength(dst, tagString8, len(text)), text...)
			default:
				return nil, false
			}
		case isBytes:
			switch b := *(*[]byte)(at); {
			case b == nil:
				dst = append(dst, tagNil)
			case len(b) <= maxLength:
				dst = append(appendLength(dst, tagBin8, len(b)), b...)
			default:
				return nil, false
			}
		case isPointer:
			if to := *(*unsafe.Pointer)(at); to == nil {
				dst = append(dst, tagNil)
			} else if dst, ok = s.elem.encode(dst, to); !ok {
				return nil, false
			}
		case isSlice:
			if all := sliceAt(at); all == nil {
				dst = append(dst, tagNil)
			} else if dst, ok = s.elem.encodeAll(dst, unsafe.Pointer(unsafe.SliceData(all)), len(all)); !ok {
				return nil, false
			}
		}
	}
	return dst, true
}

// encodeAll appends an array of the n values that begin at first.
func (p *plan) encodeAll(dst []byte, first unsafe.Pointer, n int) (_ []byte, ok bool) {
	dst, ok = appendArrayHead(dst, n), n <= maxLength
	for i := 0; i < n && ok; i++ {
		dst, ok = p.encode(dst, unsafe.Add(first, uintptr(i)*p.typ.Size()))
	}
	return dst, ok
}

func appendUint(dst []byte, v uint64) []byte {
	if v <= maxFixUint {
		return append(dst, byte(v))
	}
	return appendWideUint(dst, v)
}

func appendWideUint(dst []byte, v uint64) []byte {
	switch {
	case v <= math.MaxUint8:
		return append(dst, tagUint8, byte(v))
	case v <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(dst, tagUint16), uint16(v))
	case v <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(dst, tagUint32), uint32(v))
	default:
		return binary.BigEndian.AppendUint64(append(dst, tagUint64), v)
	}
}

// appendLength begins a string or bytes. The tag for a length of 16 bits follows tag8.
func appendLength(dst []byte, tag8 byte, n int) []byte {
	if n <= math.MaxUint8 {
		return append(dst, tag8, byte(n))
	}
	return append(dst, tag8+1, byte(n>>8), byte(n))
}

func appendArrayHead(dst []byte, n int) []byte {
	if n <= maxFixArray {
		return append(dst, fixArray|byte(n))
	}
	return append(dst, tagArray16, byte(n>>8), byte(n))
}
