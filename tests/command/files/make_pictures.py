"""Writes the small pictures in fixtures/pictures/ with Pillow and tifffile. tifffile needs imagecodecs for LZW."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

FOLDER = Path(__file__).parent / "fixtures" / "pictures"


def counting(*shape: int, dtype: str = "u1") -> np.ndarray:
    """The tests repeat these values."""
    return (np.arange(np.prod(shape)) % 251).reshape(shape).astype(dtype)


def png() -> None:
    Image.fromarray(counting(5, 7, dtype="u2")).save(FOLDER / "deep.png")
    Image.fromarray(counting(5, 7, 4)).save(FOLDER / "alpha.png", dpi=(254, 254))
    Image.fromarray(counting(5, 7) % 2 == 1).save(FOLDER / "bits.png")
    Image.fromarray(np.stack([0 * counting(5, 7), counting(5, 7)], -1)).save(FOLDER / "ink.png")
    Image.fromarray(counting(5, 7)).save(FOLDER / "moving.png", save_all=True, append_images=[Image.new("L", (7, 5))])
    palette = Image.frombytes("P", (7, 5), counting(35).tobytes())
    palette.putpalette(counting(105).tobytes())
    palette.save(FOLDER / "palette.png")
    palette.save(FOLDER / "palette.tif")


def jpeg() -> None:
    """Upright, each is 16 × 24, and red grows downwards and green to the right."""
    rows, columns = np.indices((16, 24), "u1")
    upright = Image.fromarray(np.stack([10 * rows, 10 * columns, 0 * rows + 50], -1))
    turns = Image.Transpose
    undoings = [None, turns.FLIP_LEFT_RIGHT, turns.ROTATE_180, turns.FLIP_TOP_BOTTOM]
    undoings += [turns.TRANSPOSE, turns.ROTATE_90, turns.TRANSVERSE, turns.ROTATE_270]
    for orientation, undoing in enumerate(undoings, 1):
        exif, stored = Image.Exif(), upright if undoing is None else upright.transpose(undoing)
        exif[274] = orientation
        settings = {"quality": 95, "subsampling": 0, "optimize": True, "progressive": orientation > 4}
        stored.save(FOLDER / f"turned-{orientation}.jpg", exif=exif, **settings)


def tiff() -> None:
    def write(name: str, values: np.ndarray, photometric: str = "minisblack", **settings: object) -> None:
        tifffile.imwrite(FOLDER / name, values, photometric=photometric, **settings)

    write("lzw.tif", counting(5, 7, dtype=">u2"), compression="lzw", predictor=True, rowsperstrip=2)
    write("packbits.tif", counting(5, 7), "miniswhite", compression="packbits")
    write("tiles.tif", counting(20, 18, dtype="f4"), compression="zlib", predictor=True, tile=(16, 16))
    write("big.tif", counting(3, 5, 7, dtype="i4"), bigtiff=True)
    write("planar.tif", counting(5, 7, 3).transpose(2, 0, 1), "rgb", planarconfig="separate")
    stack = counting(2, 3, 5, 7, 2, dtype="u2").transpose(0, 1, 4, 2, 3)
    write(
        "imagej.tif", stack, imagej=True, resolution=(4, 4), metadata={"axes": "TZCYX", "spacing": 0.75, "unit": "um"}
    )
    write("cmyk.tif", counting(5, 7, 4), "separated")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    png()
    jpeg()
    tiff()
