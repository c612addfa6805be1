package storage

// OpenSmallShared opens a host's store that never syncs, and folds after a few writes.
func OpenSmallShared(dir string) (*Shared, error) { return openShared(quickDisk{}, dir, tinyShared) }

var tinyShared = tuning{ring: 32 * blockSize, foldAt: 8 * blockSize, directAbove: 3 * blockSize}
