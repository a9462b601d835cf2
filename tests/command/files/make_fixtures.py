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
LISTS = [("traj", h5py.vlen_dtype("<f4")), ("data", h5py.vlen_dtype("<f4"))]
IDX = [(name, "<u2") for name in COUNTERS]
READOUT = np.dtype([("head", [*HEAD, ("idx", IDX)]), *LISTS])
# With the fields that the reader can do without.
FULL_READOUT = np.dtype([("head", [*HEAD, ("sample_time_us", "<f4"), ("idx", [*IDX, ("user", "<u2", 8)])]), *LISTS])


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


def readout(data: list[np.ndarray], flags: list[int], path: np.ndarray | None = None, kind=READOUT, **fields) -> np.ndarray:
    row = np.zeros(1, kind)
    head = row["head"]
    head["flags"] = sum(1 << (flag - 1) for flag in flags)
    head["active_channels"], head["number_of_samples"] = np.shape(data)
    head["trajectory_dimensions"] = 0 if path is None else path.shape[1]
    for name, value in fields.items():
        (head["idx"] if name in [*COUNTERS, "user"] else head)[name] = value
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


def growable() -> None:
    """CUBE under every chunk index, with room to grow, and beside datasets that cannot be read."""
    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    kinds = {
        "fixed": {"maxshape": (3, 7, 9)},
        "filtered": {"maxshape": (2, 3, 9), "compression": "gzip", "shuffle": True, "fletcher32": True},
        "implicit": {"maxshape": (2, 5, 7), "dcpl": early},
        "extensible": {"maxshape": (4, None, 9)},
        "tree": {"maxshape": (None, 7, None)},
    }
    with h5py.File(FOLDER / "growable.h5", "w", libver="latest") as file:
        for name, options in kinds.items():
            file.create_dataset(name, data=CUBE.astype("i2"), chunks=(1, 2, 3), **options)
        file.create_dataset("gaps", (2, 3), "i2", chunks=(1, 2), maxshape=(2, 8), fillvalue=7)[1, :2] = 1

    with h5py.File(FOLDER / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout(CUBE.shape, "i2")
        layout[:] = h5py.VirtualSource(".", "cube", CUBE.shape)
        file["cube"] = CUBE.astype("i2")
        file.create_virtual_dataset("view", layout)
        # A group that tracks order lists its links in its header, or in a heap once there are over eight.
        for name, count in [("few", 1), ("many", 9)]:
            group = file.create_group(name, track_order=True)
            for index in range(count):
                group[str(index)] = file["view"]


def echo(kx: np.ndarray, ky: int, height: float = 1) -> list[np.ndarray]:
    """One coil's line of a k-space that peaks at its centre."""
    return [height / (1 + kx**2 + ky**2)]


def line(data: list[np.ndarray], step: int, *flags: int, path: np.ndarray | None = None, **fields) -> np.ndarray:
    return readout(data, list(flags), path, FULL_READOUT, kspace_encode_step_1=step, **fields)


def measurements(name: str, groups: dict[str, tuple[str, list[np.ndarray]]]) -> None:
    with h5py.File(FOLDER / name, "w", libver="latest") as file:
        for group, (xml, rows) in groups.items():
            file.create_dataset(f"{group}/xml", data=[xml], dtype=h5py.string_dtype())
            file.create_dataset(f"{group}/data", data=np.concatenate(rows))


SQUARE, KX = (8, 8, 100, 100), np.arange(-4, 4)
PLAIN = header(SQUARE, SQUARE, "cartesian", (7, 4))


def references() -> None:
    """Every second line, and the four central ones of a scan that is three times as strong."""

    def body(**fields: int) -> list[np.ndarray]:
        return [line(echo(KX, step - 4), step, **fields) for step in range(0, 8, 2)]

    def reference(first: int, **fields: int) -> list[np.ndarray]:
        return [line(echo(KX, ky, 3), first + ky + 2, 20, **fields) for ky in range(-2, 2)]

    separate = PLAIN.replace("</trajectory>", "</trajectory><calibrationMode>separate</calibrationMode>")
    # The second space has twice the field of view along y.
    wide = header((8, 16, 100, 200), SQUARE, "cartesian", (7, 4)).split("-->")[1]
    dense = [line(echo(KX, step / 2 - 2, 3), step, 20, encoding_space_ref=1) for step in range(8)]
    full = [line(echo(KX, step - 4), step) for step in range(8)]
    groups = {
        "from_0": (separate, reference(0) + body()),
        "one_set": (separate, reference(2, set=1) + body() + body(set=1)),
        "own_echo": (PLAIN, reference(2, contrast=1) + body()),
        "own_space": (PLAIN.replace("</ismrmrdHeader>", wide), dense + body()),
        "unstated": (PLAIN, reference(2) + full),
    }
    # Two slices of a Gaussian, in a field of view that is twice as wide and one and a half times as high.
    large = header((16, 12, 200, 150), (16, 12, 200, 150), "cartesian", None).split("-->")[1]
    rows = [line(echo(KX, 0), 4, slice=index) for index in range(2)]
    for index, step in np.ndindex(2, 11):
        blob = (1 + index) * np.exp(-((np.arange(-8, 8) / 2) ** 2 + ((step - 5) / 1.5) ** 2) / 3)
        rows.append(line([blob], step, 20, encoding_space_ref=1, slice=index))
    groups["own_view"] = (PLAIN.replace("</ismrmrdHeader>", large), rows)
    measurements("references.h5", groups)

    noise = [line([KX + 9, 1j * KX], 0, 19, sample_time_us=8, discard_pre=6), line([np.ones(3)], 0, 19)]
    image = [line([KX + 9, KX + 9], 4, sample_time_us=2)]
    measurements("noise.h5", {"dataset_1": (PLAIN, noise), "dataset_2": (PLAIN, image), "own": (PLAIN, noise + 4 * image)})


def quirks() -> None:
    def lines(kx: np.ndarray, first: int = -4, *flags: int, **fields) -> list[np.ndarray]:
        return [line(echo(kx, ky), ky - first, *flags, **fields) for ky in range(first, 4)]

    narrow, short = (4, 8, 50, 100), np.arange(3, -3, -1)
    groups = {
        "long": (header(narrow, narrow, "epi", (7, 4)), lines(KX)),
        "one_view": (header(SQUARE, (4, 8, 100, 100), "cartesian", (7, 4)), lines(KX)),
        "coarser": (header(SQUARE, (4, 4, 100, 100), "cartesian", (7, 4)), lines(KX)),
        "as_stored": (PLAIN, lines(short, -4, 22, center_sample=3)),
        "as_flipped": (PLAIN, lines(short[:-1], -4, 22, center_sample=1)),
        "stored_late": (PLAIN, lines(short[:-1], -4, 22, center_sample=3)),
        "user_centre": (PLAIN, lines(KX, -2, user=[0, 0, 0, 0, 0, 2, 0, 0])),
        "user_other": (PLAIN, lines(KX, user=[0, 0, 0, 0, 0, 1, 0, 0])),
    }
    measurements("quirks.h5", groups)

    def spokes(directions: list[tuple], stored: bool = True) -> list[np.ndarray]:
        paths = [np.outer(KX / 8, direction) if stored else None for direction in directions]
        return [line(echo(KX, 0), 0, path=path, kspace_encode_step_2=n * (len(directions[0]) - 2)) for n, path in enumerate(paths)]

    star, radial = [(1, 0), (0, 1), (0.6, 0.8)], header(SQUARE, SQUARE, "radial", None)
    groups = {
        "finer": (header(SQUARE, (12, 12, 100, 100), "radial", None), spokes(star)),
        "coarser": (header(SQUARE, (4, 4, 100, 100), "radial", None), spokes(star)),
        "bare": (radial, spokes(star, stored=False)),
        "shots": (radial.replace("<z>1</z>", "<z>8</z>"), spokes([(1, 0, 0), (0, 0.6, 0.8)])),
    }
    measurements("spokes.h5", groups)

    with h5py.File(FOLDER / "fastmri-odd.h5", "w", libver="latest") as file:
        file["kspace"] = np.ones((1, 8, 7), "c8")
        file["ismrmrd_header"] = np.bytes_(header((8, 7, 80, 70), (5, 4, 50, 40), "cartesian", None))


def sessions() -> None:
    def lines(height: int = 1, **fields) -> list[np.ndarray]:
        return [line(echo(KX, ky, height), ky + 4, **fields) for ky in range(-4, 4)]

    def labelled(*names: str, bandwidth: float = 1) -> str:
        labels = "".join(f"<coilLabel><coilName>{name}</coilName></coilLabel>" for name in names)
        share = f"<relativeReceiverNoiseBandwidth>{bandwidth}</relativeReceiverNoiseBandwidth>"
        return PLAIN.replace("-->", f"--><acquisitionSystemInformation>{share}{labels}</acquisitionSystemInformation>")

    paths = [np.outer(KX / 8, (np.cos(turn), np.sin(turn))) for turn in range(3)]
    several = "</trajectory><multiband><multiband_factor>2</multiband_factor></multiband>"
    groups = {
        "users": (PLAIN, lines(user=[0, 3, 0, 0, 0, 0, 0, 0]) + lines(2, user=[0, 5, 0, 0, 0, 0, 0, 0])),
        "shots": (PLAIN, [line(echo(KX, ky), ky + 4, user=[ky % 2, 0, 0, 0, 0, 0, 0, 0]) for ky in range(-4, 4)]),
        "early": (PLAIN, [line(echo(KX[4:], ky), ky + 4, center_sample=0) for ky in range(-4, 4)]),
        "unstated": (PLAIN, lines(center_sample=0)),
        "multiband": (PLAIN.replace("</trajectory>", several), lines()),
        "spokes": (header((8, 3, 100, 100), SQUARE, "radial", None), [line(echo(KX, 0), n, path=p) for n, p in enumerate(paths)]),
        "noise": (labelled("B", "C", "A", bandwidth=0.25), [line([np.full(8, level) for level in (2, 3, 1)], 0, 19)]),
        "coils": (labelled("A", "B"), [line([KX + 9, KX + 9], 4)]),
        "others": (labelled("A", "D"), [line([KX + 9, KX + 9], 4)]),
    }
    measurements("sessions.h5", groups)


if __name__ == "__main__":
    arrays()
    matlab()
    old_matlab()
    scans()
    accelerated_scan()
    growable()
    references()
    quirks()
    sessions()
