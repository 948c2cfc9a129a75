"""Reads HDF5's "global heap" of texts, which has no checksum and which HDF5 trusts: a zeroed block makes it hang.

The heap consists of collections. Each has a header with its size, then objects, whose headers hold an index and a size.
The object of index 0 is the free space, which ends a collection. src/io/text_heap.cpp does the same for the command.
"""

import struct

_SIGNATURE = b"GCOL\1\0\0\0"
_HEADER = struct.Struct("<H6xQ")
_ALIGNMENT = 8


def _objects(collection: bytes) -> list[bytes]:
    objects: dict[int, bytes] = {}
    start = _HEADER.size
    while start + _HEADER.size <= len(collection):
        index, size = _HEADER.unpack_from(collection, start)
        if index == 0 and start + size == len(collection):
            break
        start += _HEADER.size
        if index == 0 or index in objects or start + size > len(collection):
            raise ValueError("the file is damaged in a block of texts")
        objects[index] = collection[start:start + size]
        start += size + -size % _ALIGNMENT
    return list(objects.values())


def heap_texts(image: bytes) -> set[bytes]:
    """All objects in the heap of the file with these bytes. Raises ValueError if it is malformed."""
    texts: set[bytes] = set()
    end = 0
    while (start := image.find(_SIGNATURE, end)) >= 0:
        end = start + int.from_bytes(image[start + len(_SIGNATURE):start + _HEADER.size], "little")
        if not start + _HEADER.size <= end <= len(image):
            raise ValueError("the file is damaged in a block of texts")
        texts.update(_objects(image[start:end]))
    return texts
