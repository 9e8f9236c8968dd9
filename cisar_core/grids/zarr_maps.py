"""Maps as a Zarr store of format 2, written a block of tiles at a time and read back by the chunk.

xarray and zarr write the metadata. The chunks go straight to and from the objects, as the specification
lays them out, so that a chunk that is missing is an error and never a fill value.
"""

import json
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
import xarray as xr
from numcodecs import Blosc, get_codec

from cisar_core.formats.netcdf import cf_encoded
from cisar_core.formats.objects import Objects
from cisar_core.formats.own.records import Record
from cisar_core.grids.files import AXES
from cisar_core.grids.maps import Maps, common_part, coordinates_of
from cisar_core.grids.tiles import Tile, Tiling

METADATA = ".zmetadata"
WIDEST_BLOCK = 64  # pixels
BLOCK_BYTES = 32_000_000  # of the largest variable, which is all that is in memory at once
CHUNK_VALUES = 1 << 17

_CODEC = Blosc("zstd", 1, Blosc.SHUFFLE)


@dataclass(frozen=True)
class _Array:
    name: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    codec: Any

    def key(self, step: int, row: int, column: int) -> str:
        """A chunk is a run along the first dimension, and holds the others whole, but for y and x."""
        leading = [step, *[0] * (len(self.shape) - 3)] if len(self.shape) > len(AXES) else []
        return f"{self.name}/{'.'.join(map(str, [*leading, row, column]))}"

    @property
    def steps(self) -> range:
        return range(-(-self.shape[0] // self.chunks[0]) if len(self.shape) > len(AXES) else 1)

    def encode(self, block: np.ndarray, step: int) -> bytes:
        """A chunk at an edge is padded to the full size."""
        part = block[step * self.chunks[0] :][: self.chunks[0]]
        padding = [(0, full - size) for full, size in zip(self.chunks, part.shape, strict=True)]
        return self.codec.encode(np.ascontiguousarray(np.pad(part, padding), self.dtype))

    def decode(self, content: bytes) -> np.ndarray:
        return np.frombuffer(self.codec.decode(content), self.dtype).reshape(self.chunks)


class ZarrMaps:
    """The variables that differ from pixel to pixel. `blocks` are the squares that their chunks cover."""

    def __init__(self, objects: Objects, metadata: bytes | None = None) -> None:
        self._objects, self._arrays = objects, {}
        entries = json.loads(metadata or objects.get([METADATA])[0])["metadata"]
        for key, entry in entries.items():
            name, _, kind = key.partition("/")
            if kind == ".zarray" and tuple(entries[f"{name}/.zattrs"]["_ARRAY_DIMENSIONS"][-2:]) == AXES:
                shape, chunks = tuple(entry["shape"]), tuple(entry["chunks"])
                codec = get_codec(entry["compressor"])
                self._arrays[name] = _Array(name, shape, chunks, np.dtype(entry["dtype"]), codec)
        self.names = sorted(self._arrays)
        any_array = next(iter(self._arrays.values()))
        self.blocks = Tiling((any_array.shape[-2], any_array.shape[-1]), max(any_array.chunks[-2:]))

    @classmethod
    def create(cls, objects: Objects, frame: xr.Dataset, first_tile: Record) -> "ZarrMaps":
        """Writes all but the chunks of the tiles."""
        import zarr

        shape = tuple(frame.sizes[axis] for axis in AXES)
        block = tuple(min(_block_side(first_tile), size) for size in shape)
        files: dict[str, Any] = {}
        store = zarr.storage.MemoryStore(files)
        common = cf_encoded(common_part(frame, first_tile), text_as_bytes=False)
        common.to_zarr(store, zarr_format=2, consolidated=False, write_empty_chunks=True)
        for name, values in first_tile.items():
            others = values.shape[:-2]
            run = max(CHUNK_VALUES // math.prod((*others[1:], *block)), 1)
            attributes: dict[str, Any] = {
                key: np.asarray(value).tolist() for key, value in frame[name].attrs.items()
            }
            attributes |= coordinates_of(frame, name) | {"_ARRAY_DIMENSIONS": [*frame[name].dims, *AXES]}
            zarr.create_array(
                store,
                name=name,
                shape=(*others, *shape),
                chunks=(*(min(size, run) for size in others[:1]), *others[1:], *block),
                dtype=values.dtype.newbyteorder("<"),
                fill_value=np.nan if values.dtype.kind == "f" else None,
                compressors=_CODEC,
                zarr_format=2,
                attributes=attributes,
            )
        zarr.consolidate_metadata(store, zarr_format=2)
        contents = {key: buffer.to_bytes() for key, buffer in files.items()}
        objects.put(contents)
        return cls(objects, contents[METADATA])

    def write_block(self, number: int, tiles: Iterable[tuple[Tile, Record]]) -> None:
        with TemporaryFile() as file:
            spool = _Spool(file, self.blocks[number])
            for tile, record in tiles:
                spool.add(tile, record)
            self._write(spool)

    def write_tiles(self, tiles: Iterable[tuple[Tile, Record]], scratch: Path | None) -> None:
        """In any order. They wait on disk until their block is whole."""
        spools: dict[int, _Spool] = {}
        with ExitStack() as files:
            for tile, record in tiles:
                [number] = self.blocks.touching(tile)
                if number not in spools:
                    spools[number] = _Spool(
                        files.enter_context(TemporaryFile(dir=scratch)), self.blocks[number]
                    )
                spools[number].add(tile, record)
                if spools[number].is_whole:
                    self._write(spools.pop(number))

    def map(self, name: str, index: tuple[int, ...]) -> np.ndarray:
        """Over (y, x), at `index` along the variable's other dimensions."""
        array = self._arrays[name]
        step, inside = divmod(index[0], array.chunks[0]) if index else (0, 0)
        whole = np.empty(self.blocks.shape, array.dtype)
        for blocks in _runs(list(self.blocks), 16):
            contents = self._objects.get([array.key(step, *self._position(block)) for block in blocks])
            for block, content in zip(blocks, contents, strict=True):
                layer = array.decode(content)[(inside, *index[1:]) if index else ()]
                whole[block.slices] = layer[: block.shape[0], : block.shape[1]]
        return whole

    def tile(self, tile: Tile, only: Collection[str] | None = None) -> Record:
        """Of a tile that lies within one block."""
        return {name: self._part(name, tile) for name in self.names if only is None or name in only}

    def parts(self) -> Iterator[tuple[Tile, Record]]:
        """Each block, with its variables one by one."""
        return ((block, {name: self._part(name, block)}) for block in self.blocks for name in self.names)

    def _part(self, name: str, tile: Tile) -> np.ndarray:
        array, [number] = self._arrays[name], self.blocks.touching(tile)
        block = self.blocks[number]
        contents = self._objects.get([array.key(step, *self._position(block)) for step in array.steps])
        parts = [array.decode(content)[..., *block.part_shared_with(tile)].copy() for content in contents]
        return np.concatenate(parts)[: array.shape[0]]

    def _write(self, spool: "_Spool") -> None:
        position = self._position(spool.block)
        with spool.file:
            for name, array in self._arrays.items():
                values = spool.joined(name, array.shape[:-2], array.dtype)
                self._objects.put(
                    {array.key(step, *position): array.encode(values, step) for step in array.steps}
                )

    def _position(self, block: Tile) -> tuple[int, int]:
        return block.rows.start // self.blocks.side, block.columns.start // self.blocks.side


class _Spool:
    """A block's tiles in a scratch file, from which one variable at a time is taken."""

    def __init__(self, file: IO[bytes], block: Tile) -> None:
        self.file, self.block = file, block
        self._offsets: dict[Tile, dict[str, tuple[int, np.dtype]]] = {}

    @property
    def is_whole(self) -> bool:
        return sum(math.prod(tile.shape) for tile in self._offsets) == math.prod(self.block.shape)

    def add(self, tile: Tile, record: Record) -> None:
        self._offsets[tile] = {}
        for name, values in record.items():
            self._offsets[tile][name] = self.file.tell(), values.dtype
            self.file.write(values.tobytes())

    def joined(self, name: str, others: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        whole = np.empty((*others, *self.block.shape), dtype)
        for tile, offsets in self._offsets.items():
            (offset, stored), part = offsets[name], whole[..., *self.block.part_shared_with(tile)]
            self.file.seek(offset)
            part[...] = np.frombuffer(self.file.read(part.size * stored.itemsize), stored).reshape(part.shape)
        return whole


def write_zarr(maps: Maps, objects: Objects, scratch: Path | None = None) -> None:
    tiles = iter(maps.tiles)
    first = next(tiles)
    ZarrMaps.create(objects, maps.frame, first[1]).write_tiles(chain([first], tiles), scratch)


def _block_side(tile: Record) -> int:
    """A whole number of tiles."""
    largest = max(tile.values(), key=lambda values: values.nbytes)
    side, pixel_bytes = max(largest.shape[-2:]), largest[..., 0, 0].nbytes
    return side * max(min(WIDEST_BLOCK, math.isqrt(BLOCK_BYTES // pixel_bytes)) // side, 1)


def _runs(items: Sequence[Tile], length: int) -> Iterator[Sequence[Tile]]:
    return (items[start : start + length] for start in range(0, len(items), length))
