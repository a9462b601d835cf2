"""Writes the HDF5 files of unusual types and storage in fixtures/, with h5py on HDF5 2.0."""

import ctypes
from pathlib import Path

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t, h5z

FOLDER = Path(__file__).parent / "fixtures"
# The tests repeat these values.
VALUES = np.arange(-17.0, 18).reshape(5, 7)
COMPLEX = VALUES * (1 - 2j)


def create(
    file: h5py.File, name: str, kind: h5t.TypeID, settings: h5p.PropID | None = None, largest: tuple | None = None
) -> None:
    space = h5s.create_simple(VALUES.shape, largest)
    h5d.create(file.id, name.encode(), kind, space, settings).write(h5s.ALL, h5s.ALL, VALUES)


def integer(base: h5t.TypeID, bits: int, offset: int = 0) -> h5t.TypeID:
    kind = base.copy()
    kind.set_precision(bits)
    kind.set_offset(offset)
    return kind


def floating(exponent: int, mantissa: int) -> h5t.TypeID:
    kind, bits = h5t.IEEE_F64LE.copy(), 1 + exponent + mantissa
    kind.set_size(16)
    kind.set_precision(128)
    kind.set_fields(bits - 1, mantissa, exponent, 0, mantissa)
    kind.set_ebias(2 ** (exponent - 1) - 1)
    kind.set_precision(bits)
    kind.set_size(bits // 8)
    return kind


def chunked() -> h5p.PropID:
    settings = h5p.create(h5p.DATASET_CREATE)
    settings.set_chunk((3, 4))
    return settings


with h5py.File(FOLDER / "types.h5", "w", libver="latest") as file:
    create(file, "bfloat16", floating(8, 7))
    create(file, "quadruple", floating(15, 112))
    create(file, "twelve", integer(h5t.STD_I16LE, 12))
    create(file, "offset", integer(h5t.STD_I32BE, 10, 13))
    packed = chunked()
    packed.set_filter(h5z.FILTER_NBIT, h5z.FLAG_MANDATORY)
    create(file, "nbit", integer(h5t.STD_I16LE, 12, 2), packed)
    edges = chunked()
    edges.set_shuffle()
    ctypes.CDLL(h5p.__file__).H5Pset_chunk_opts(ctypes.c_int64(edges.id), 2)  # H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS
    for name, largest in [("edges", None), ("edges_growing", (5, h5s.UNLIMITED)), ("edges_free", (h5s.UNLIMITED,) * 2)]:
        create(file, name, h5t.IEEE_F32LE, edges, largest)
    for name, kind in [("complex", h5t.COMPLEX_IEEE_F32LE), ("complex_big", h5t.COMPLEX_IEEE_F64BE)]:
        made = h5d.create(file.id, name.encode(), kind, h5s.create_simple(VALUES.shape))
        made.write(h5s.ALL, h5s.ALL, COMPLEX, h5t.NATIVE_DOUBLE_COMPLEX)
    file["turned"] = np.rec.fromarrays([COMPLEX.imag, COMPLEX.real], names="Imag,Real", formats="f2,f2")
    file["table"] = np.rec.fromarrays([VALUES, VALUES], names="range,intensity")

with h5py.File(FOLDER / "links.h5", "w") as file:
    file["whole"] = h5py.ExternalLink("types.h5", "/")
    file["outside"] = h5py.ExternalLink("../types.h5", "twelve")
    file["circle"] = h5py.ExternalLink("links.h5", "circle")
    file.create_dataset("raw", VALUES.shape, "i1", external=[("raw.bin", 2, VALUES.size)])
