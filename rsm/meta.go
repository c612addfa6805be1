package rsm

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/heardof/heardof/internal/codec"
	"github.com/heardof/heardof/log"
)

// The limits of [Config.Meta]. Within them its encoding fits log.MaxMeta.
const (
	maxMetaKeys  = 16
	maxMetaBytes = 512
)

func checkMeta(meta map[string]string) error {
	size := 0
	for _, key := range slices.Sorted(maps.Keys(meta)) {
		switch size += len(key) + len(meta[key]); {
		case key == "":
			return errors.New("Config.Meta has an empty key")
		case !utf8.ValidString(key) || !utf8.ValidString(meta[key]):
			return fmt.Errorf("the key %.40q in Config.Meta, or its value, is not UTF-8", key)
		}
	}
	if len(meta) > maxMetaKeys || size > maxMetaBytes {
		return fmt.Errorf("Config.Meta has %d keys, and %d bytes of keys and values; the limits are %d and %d", len(meta), size, maxMetaKeys, maxMetaBytes)
	}
	return nil
}

// encodeMeta returns a msgpack array of each key and its value, in the order of the keys.
func encodeMeta(meta map[string]string) string {
	if len(meta) == 0 {
		return ""
	}
	var texts []string
	for _, key := range slices.Sorted(maps.Keys(meta)) {
		texts = append(texts, key, meta[key])
	}
	return string(codec.Append(nil, &texts))
}

// decodeMeta returns nil for what encodeMeta cannot have made of a valid Meta.
func decodeMeta(encoded string) map[string]string {
	if encoded == "" {
		return nil
	}
	texts, err := codec.Decode[[]string]([]byte(encoded))
	if err != nil || len(texts) == 0 || len(texts)%2 != 0 {
		return nil
	}
	meta := map[string]string{}
	for pair := range slices.Chunk(texts, 2) {
		meta[pair[0]] = pair[1]
	}
	if checkMeta(meta) != nil {
		return nil
	}
	return meta
}

// metaCache spares each status the decoding of metadata that has not changed. Its maps are shared.
type metaCache map[string]map[string]string

// maxCachedMeta is enough for every member's, and a change of each.
const maxCachedMeta = 2 * log.MaxMembers

func (c *metaCache) decode(encoded string) map[string]string {
	meta, ok := (*c)[encoded]
	if !ok && encoded != "" {
		if *c == nil || len(*c) >= maxCachedMeta {
			*c = metaCache{}
		}
		meta = decodeMeta(encoded)
		(*c)[encoded] = meta
	}
	return meta
}
