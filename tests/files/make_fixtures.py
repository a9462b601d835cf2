"""Writes the small files in fixtures/ with NumPy, SciPy and h5py, so that the readers are tested on others' output."""

import gzip
import io
import struct
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse
from PIL import Image

FOLDER = Path(__file__).parent / "fixtures"
# The tests repeat these values.
MATRIX = np.array([[1, 0, 0, -2], [0, 0, 3, 0], [0, 4, 0, 0], [5, 0, 0, 6], [0, 0, 0, 0], [0, 7, 0, 0]], float)
COMPLEX = MATRIX * (1 - 2j)
CUBE = np.arange(24.0).reshape(2, 3, 4)

COUNTERS = ["kspace_encode_step_1", "kspace_encode_step_2", "average", "slice", "contrast", "phase", "repetition", "set"]
SIZES = ["number_of_samples", "active_channels", "discard_pre", "discard_post", "center_sample"]
HEAD = [("version", "<u2"), ("flags", "<u8")]
HEAD += [(name, "<u2") for name in [*SIZES, "encoding_space_ref", "trajectory_dimensions"]]
HEAD += [("idx", [(name, "<u2") for name in COUNTERS])]
READOUT = np.dtype([("head", HEAD), ("traj", h5py.vlen_dtype("<f4")), ("data", h5py.vlen_dtype("<f4"))])


def arrays() -> None:
    np.save(FOLDER / "half.npy", np.asfortranarray(CUBE.astype(">f2")))
    np.savez_compressed(FOLDER / "several.npz", cube=CUBE.astype("i2"), z=COMPLEX, title="text")
    for layout in ["csr", "csc", "coo", "dia"]:
        scipy.sparse.save_npz(FOLDER / f"{layout}.npz", scipy.sparse.coo_array(COMPLEX).asformat(layout))
    scipy.sparse.save_npz(FOLDER / "bsr.npz", scipy.sparse.bsr_array(COMPLEX, blocksize=(3, 2)), compressed=False)
    text = io.BytesIO()
    scipy.io.mmwrite(text, scipy.sparse.coo_array(COMPLEX))
    (FOLDER / "packed.mtx.gz").write_bytes(gzip.compress(text.getvalue(), mtime=0))
    Image.fromarray(np.dstack([CUBE.reshape(6, 4).astype("u1")] * 3)).save(FOLDER / "colour.png")


def matlab() -> None:
    sparse = scipy.sparse.csc_matrix(COMPLEX)
    scipy.io.savemat(FOLDER / "v4.mat", {"title": "text", "z": COMPLEX, "s": sparse}, format="4")
    content = {"title": "text", "cube": CUBE.astype("i2"), "mask": MATRIX != 0, "p": {"name": "x", "z": COMPLEX, "s": sparse}}
    scipy.io.savemat(FOLDER / "v6.mat", content)
    scipy.io.savemat(FOLDER / "v7.mat", content, do_compression=True)

    def pairs(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values).view([("real", "f8"), ("imag", "f8")])

    with h5py.File(FOLDER / "v73.mat", "w", userblock_size=512) as file:
        file.create_dataset("cube", data=CUBE.T.astype(">i2"), chunks=(2, 2, 2), compression="gzip", shuffle=True)
        file["title"], file["mask"], file["p/z"] = np.uint16([[116]]), np.uint8(MATRIX.T != 0), pairs(COMPLEX.T)
        file["p/s/data"], file["p/s/ir"], file["p/s/jc"] = pairs(sparse.data), np.uint64(sparse.indices), np.uint64(sparse.indptr)
        file["p/s"].attrs["MATLAB_sparse"] = np.uint64(6)
        classes = {"title": "char", "cube": "int16", "mask": "logical", "p": "struct", "p/z": "double", "p/s": "double"}
        for name, kind in classes.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open(FOLDER / "v73.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    with h5py.File(FOLDER / "plain.h5", "w", libver="latest") as file:
        file.create_dataset("a/z", data=COMPLEX, chunks=(2, 2), maxshape=(None, 4), fletcher32=True)
        file["mask"] = MATRIX != 0


def old_matlab() -> None:
    """What no current program writes: big-endian files, and HDF5's layout message of version 2."""
    values = MATRIX.T.astype(">f8").tobytes()
    (FOLDER / "v4-big.mat").write_bytes(struct.pack(">5i", 1000, 6, 4, 0, 2) + b"a\0" + values)
    parts = struct.pack(">8i2h4s2i", 6, 8, 6, 0, 5, 8, 6, 4, 1, 1, b"a", 9, len(values)) + values
    banner = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI"
    (FOLDER / "v5-big.mat").write_bytes(banner + struct.pack(">2i", 14, len(parts)) + parts)
    for name in ["v4-big.mat", "v5-big.mat"]:
        assert (scipy.io.loadmat(FOLDER / name)["a"] == MATRIX).all()

    path = FOLDER / "old-layout.h5"
    with h5py.File(path, "w") as file:
        address = file.create_dataset("a", data=CUBE.ravel()).id.get_offset()
    new, old = struct.pack("<2B2Q6x", 3, 1, address, 8 * 24), struct.pack("<3B5xQ2I", 2, 2, 1, address, 24, 8)
    assert new in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(new, old))
    with h5py.File(path) as file:
        assert (file["a"][:] == CUBE.ravel()).all()


def header(encoded: tuple[int, ...], recon: tuple[int, ...], trajectory: str, limits: tuple[int, int] | None) -> str:
    """Each space is the matrix and then the field of view, along x and y."""

    def space(name: str, x: int, y: int, width: int, height: int) -> str:
        matrix, view = f"<x>{x}</x><y>{y}</y><z>1</z>", f"<x>{width}</x><y>{height}</y><z>5</z>"
        return f"<{name}><matrixSize>{matrix}</matrixSize><fieldOfView_mm>{view}</fieldOfView_mm></{name}>"

    steps = "<minimum>0</minimum><maximum>{}</maximum><center>{}</center>".format(*limits) if limits else ""
    return (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><!-- <encoding></encoding> --><encoding>'
        f"{space('encodedSpace', *encoded)}{space('reconSpace', *recon)}<trajectory>{trajectory}</trajectory>"
        f"<encodingLimits><kspace_encoding_step_1>{steps}</kspace_encoding_step_1></encodingLimits></encoding></ismrmrdHeader>"
    )


def signal(kx: np.ndarray, ky: int, coil: int, image: int) -> np.ndarray:
    """A value that tells where it belongs."""
    return (100 + kx + 10 * ky + 1j * (1 + coil + 2 * image)).astype("c8")


def readout(data: list[np.ndarray], flags: list[int], path: np.ndarray | None = None, **fields: int) -> np.ndarray:
    row = np.zeros(1, READOUT)
    head = row["head"]
    head["flags"] = sum(1 << (flag - 1) for flag in flags)
    head["active_channels"], head["number_of_samples"] = np.shape(data)
    head["trajectory_dimensions"] = 0 if path is None else path.shape[1]
    for name, value in fields.items():
        (head["idx"] if name in COUNTERS else head)[name] = value
    row["data"][0] = np.array(data, "c8").view("f4").ravel()
    row["traj"][0] = np.float32([] if path is None else path).ravel()
    return row


def ismrmrd(name: str, xml: str, rows: list[np.ndarray]) -> None:
    with h5py.File(FOLDER / name, "w") as file:
        file.create_dataset("dataset/xml", data=[xml], dtype=h5py.string_dtype())
        file.create_dataset("dataset/data", data=np.concatenate(rows), chunks=(4,), maxshape=(None,))


def scans() -> None:
    # Asymmetric along both axes: kx from -2 to 3 after one discarded sample, and ky from -1 to 2.
    rows = [readout([np.ones(3)], [19]), readout([np.ones(7)] * 2, [23])]
    for image in range(2):
        for step, flags, error in [(0, [], 0), (1, [], 8), (1, [], -8), (1, [20], 50), (2, [22], 0), (3, [20], 0)]:
            data = [signal(np.arange(-3, 4), step - 1, coil, image) + error for coil in range(2)]
            ends = {"discard_post": 1} if 22 in flags else {"discard_pre": 1}
            data = [line[::-1] for line in data] if 22 in flags else data
            rows.append(readout(data, flags, kspace_encode_step_1=step, slice=3 + image, center_sample=3, **ends))
    ismrmrd("cartesian.h5", header((8, 6, 200, 100), (4, 8, 100, 100), "cartesian", (3, 1)), rows)

    rows, radii = [], np.arange(-4, 4)
    for spoke in range(3):
        path = np.stack([radii / 8 * np.cos(spoke), radii / 8 * np.sin(spoke), abs(radii)], 1)
        data = [signal(radii, spoke, coil, 0) for coil in range(2)]
        rows.append(readout(data, [], path, kspace_encode_step_1=spoke))
    ismrmrd("radial.h5", header((8, 8, 100, 100), (8, 8, 100, 100), "radial", None), rows)

    with h5py.File(FOLDER / "fastmri.h5", "w") as file:
        planes = [[[signal(radii, ky, coil, image) for ky in range(-3, 3)] for coil in range(2)] for image in range(2)]
        file.create_dataset("kspace", data=np.swapaxes(planes, 2, 3), compression="lzf")
        file["mask"] = np.float32([1, 1, 0, 1, 1, 1])
        file["ismrmrd_header"] = header((8, 6, 200, 150), (4, 4, 100, 100), "cartesian", (3, 2))


def accelerated_scan() -> None:
    """A disc under four coils: every second line, and the 12 central ones for calibration."""
    u, v = (np.indices((32, 32)) - 16) / 16
    places = 1j ** np.arange(4)[:, None, None]
    maps = places * np.exp(-(abs(u + 1j * v - places) ** 2) / 2)
    images = maps / np.linalg.norm(maps, axis=0) * (np.hypot(u, v) < 0.7)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (1, 2)), norm="ortho"), (1, 2))
    lines = [line for line in range(32) if line % 2 == 0 or 10 <= line < 22]
    rows = [readout(kspace[..., line], [20] * (line % 2), kspace_encode_step_1=line, center_sample=16) for line in lines]
    ismrmrd("accelerated.h5", header((32, 32, 100, 100), (32, 32, 100, 100), "cartesian", (31, 16)), rows)


if __name__ == "__main__":
    arrays()
    matlab()
    old_matlab()
    scans()
    accelerated_scan()
