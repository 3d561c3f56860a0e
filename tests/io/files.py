"""One picture in many file formats, and files that are broken in many ways."""

import struct
import zlib

import imagecodecs
import numpy as np
import tifffile
import xarray as xr
from PIL import Image


def with_channels(grey, colours, alpha=False):
    opaque = [np.full_like(grey, 255)] if alpha else []
    return np.dstack([grey] * colours + opaque)


def _pillow(mode, **options):
    return lambda path, grey: Image.fromarray(grey).convert(mode).save(path, **options)


def _tiff(convert=np.asarray, **options):
    return lambda path, grey: tifffile.imwrite(path, convert(grey), **options)


def _npy(convert):
    return lambda path, grey: np.save(path, convert(grey))


def _codec(name, **options):
    encode = getattr(imagecodecs, f"{name}_encode")
    return lambda path, pixels: path.write_bytes(encode(pixels, **options))


def _netcdf(engine):
    def write(path, grey):
        xr.Dataset({"z": (("y", "x"), grey.astype("f4"))}).to_netcdf(path, engine=engine)

    return write


def _shuffled_palette(path, grey):
    """The indices are not the grey levels, so a reader that ignores the palette is caught."""
    levels = np.random.default_rng(0).permutation(256).astype(np.uint8)
    picture = Image.fromarray(np.argsort(levels).astype(np.uint8)[grey])
    picture.putpalette(levels.repeat(3).tobytes())
    picture.save(path)


def _plain_pgm(path, grey):
    header = f"P2\n# a comment\n{grey.shape[1]} {grey.shape[0]}\n255\n"
    path.write_text(header + " ".join(map(str, grey.ravel())) + "\n")


# File name -> function that stores an 8-bit grey picture in it without loss.
ENCODINGS = {
    "grey.png": _pillow("L"),
    "grey_alpha.png": _pillow("LA"),
    "rgb.png": _pillow("RGB"),
    "rgba.PNG": _pillow("RGBA"),
    "palette.png": _shuffled_palette,
    "grey.bmp": _pillow("L"),
    "rgb.bmp": _pillow("RGB"),
    "palette.bmp": _shuffled_palette,
    "palette.gif": _shuffled_palette,
    "lossless.webp": _pillow("RGB", lossless=True),
    "grey.jp2": _pillow("L"),
    "rgba.j2k": _pillow("RGBA"),
    "grey.avif": _codec("avif", level=100),
    "grey.jxl": _codec("jpegxl", lossless=True),
    "grey.jls": _codec("jpegls"),
    "rgb.qoi": _pillow("RGB"),
    "grey.pgm": _pillow("L"),
    "plain.pgm": _plain_pgm,
    "rgb.ppm": _pillow("RGB"),
    "float.pfm": _pillow("F"),
    "grey.tif": _tiff(),
    "lzw.tif": _tiff(compression="lzw"),
    "tiled.tif": _tiff(tile=(16, 32), compression="zlib"),
    "big.tiff": _tiff(bigtiff=True),
    "big_endian.tif": _tiff(lambda grey: grey.astype(np.uint16), byteorder=">"),
    "planar.tif": _tiff(lambda g: np.stack([g] * 3), photometric="rgb", planarconfig="separate"),
    "min_is_white.tif": _tiff(lambda grey: 255 - grey, photometric="miniswhite"),
    "float.tif": _tiff(lambda grey: grey.astype(np.float32)),
    "half.tif": _tiff(lambda grey: grey.astype(np.float16)),
    "turned.tif": _tiff(np.rot90, extratags=[(274, "H", 1, 6)]),
    "padded.tif": _tiff(lambda g: np.dstack([g, g, g, 0 * g]), photometric="rgb", extrasamples=[0]),
    "grey_alpha.tif": _pillow("LA"),
    "rgba.tif": _pillow("RGBA"),
    "palette.tif": _shuffled_palette,
    "grey.npy": _npy(np.asarray),
    "one_channel.npy": _npy(lambda grey: grey[..., None]),
    "rgba.npy": _npy(lambda grey: with_channels(grey, 3, alpha=True)),
    "fortran_big_endian.npy": _npy(lambda grey: np.asfortranarray(grey, ">f8")),
    "hdf5.nc": _netcdf("h5netcdf"),
    "classic.nc": _netcdf("scipy"),
}


def write_png(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(values)))
    return path


def cut(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * share)])


def write_png_claiming(path, rows, columns):
    """Write a tiny PNG whose header gives another size."""
    data = bytearray(imagecodecs.png_encode(np.zeros((4, 4), np.uint8)))
    data[16:24] = struct.pack(">II", columns, rows)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)
