"""The formats of pictures and height maps, and how each is recognised."""

import os
import pkgutil
import re
import stat
from dataclasses import dataclass
from pathlib import Path

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Decoded, Request, is_store, reading

_START_BYTES = 256  # every signature lies within these


@dataclass(frozen=True)
class Format:
    """A format's name, its suffixes, a pattern for its first bytes, and its functions.

    The functions are given by name, so that a library is imported only when a file needs it.
    """

    name: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    decoder: str | None  # None if the format is known but not read
    counter: str | None = None  # for formats that hold stacks
    reader: str = ""  # for height maps, the name of their reader in SurfaceTopography

    def decode(self, request: Request) -> Decoded:
        if self.decoder is None:
            raise FieldscanError(
                f"{request.path}: its format, {self.name}, is not read; "
                "export it as a TIFF or PNG, or a height map as X3P or text"
            )
        return pkgutil.resolve_name(f"fieldscan.io.{self.decoder}")(request)

    def count(self, path: Path) -> int:
        return pkgutil.resolve_name(f"fieldscan.io.{self.counter}")(path) if self.counter else 1

    def matches(self, start: bytes) -> bool:
        return bool(self.signature and re.match(self.signature, start, re.DOTALL))


def _dotted(suffixes: str) -> tuple[str, ...]:
    return tuple(f".{suffix}" for suffix in suffixes.split())


def _read(name: str, suffixes: str, signature: bytes | None, *functions: str) -> Format:
    return Format(name, _dotted(suffixes), signature, functions[0], (*functions, None)[1])


def _map(name: str, reader: str, suffixes: str, signature: bytes | None = None) -> Format:
    return Format(name, _dotted(suffixes), signature, "instruments:decode_map", reader=reader)


def _unread(name: str, suffixes: str, signature: bytes | None = None) -> Format:
    return Format(name, _dotted(suffixes), signature, None)


_DATASET = ("datasets:decode_frame", "datasets:count_frames")
# The first signature that matches wins, so a format precedes those that it starts like.
_PICTURES = (
    _read("DICOM", "dcm dicom diconde", rb".{128}DICM", "dicom:decode_dicom", "dicom:count_frames"),
    _read("PNG", "png apng", rb"\x89PNG", "png:decode_png"),
    _read(
        "JPEG-LS",
        "jls",
        rb"\xff\xd8.*\xff\xf7\0[\x0b\x0e\x11\x14]",
        "deep_pictures:decode_jpeg_ls",
    ),
    _read("JPEG", "jpg jpeg jpe jfif jif", rb"\xff\xd8\xff", "photographs:decode_jpeg"),
    _read(
        "TIFF", "tif tiff btf", rb"II[*+]\0|MM\0[*+]", "tiff:decode_tiff", "tiff_pages:count_frames"
    ),
    _read("BMP", "bmp dib", rb"BM.{13}\0\0\0", "photographs:decode_bmp"),
    _read(
        "Netpbm", "pgm ppm pbm pnm pfm", rb"P[1-6f]\s+(#|\d+\s+[#\d])", "photographs:decode_netpbm"
    ),
    _read("WebP", "webp", rb"RIFF....WEBP", "photographs:decode_webp"),
    _read("GIF", "gif", rb"GIF8[79]a", "photographs:decode_gif"),
    _read(
        "JPEG 2000",
        "jp2 j2k j2c jpc jpf jpx jph",
        rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
        "deep_pictures:decode_jpeg_2000",
    ),
    _read("JPEG XL", "jxl", rb"\0\0\0\x0cJXL |\xff\x0a", "deep_pictures:decode_jpeg_xl"),
    _read(
        "AVIF",
        "avif avifs",
        rb"....ftyp(avi[fs]|m[is]f1(....){1,6}avi[fs])",
        "deep_pictures:decode_avif",
    ),
    _read("QOI", "qoi", rb"qoif", "photographs:decode_qoi"),
    _read("PCX", "pcx", rb"\x0a[\0-\5]\x01", "photographs:decode_pcx"),
    _read("Sun raster", "ras sr", rb"\x59\xa6\x6a\x95", "photographs:decode_sun"),
    _read("TGA", "tga", None, "photographs:decode_tga"),
    _read("NumPy", "npy", rb"\x93NUMPY", "arrays:decode_npy"),
    _read("netCDF", "nc nc4", rb"\x89HDF|CDF[\1\2\5]", *_DATASET),
)
# A suffix that other things have too, such as .dat or .stp, is left to the signature.
_HEIGHT_MAPS = (
    _map("Alicona AL3D", "al3d", "al3d"),
    _map("BCR", "bcr", "bcr bcrf"),
    _map("Bruker Nanoscope", "di", "spm di", rb"[\\?]\*(EC )?File list"),
    _map("Dektak OPDx", "opdx", "opdx"),
    _map("Digital Surf", "sur", "sur", rb"DIGITAL SURF|DSCOMPRESSED"),
    _map("FRT", "frt", "frt"),
    _map("Gwyddion", "gwy", "gwy", rb"GWYP"),
    _map("Igor binary wave", "ibw", "ibw"),
    _map("ISO 25178 SDF", "sdf", "sdf"),
    _map("JPK", "jpk", "jpk"),
    _map("Keyence VK", "vk", "vk3 vk4 vk6 vk7"),
    _map("Keyence ZON", "zon", "zon"),
    _map("KLA Zeta", "zmg", "zmg"),
    _map("Molecular Imaging", "mi", "mi"),
    _map("Mountains", "mnt", "mnt"),
    _map("NanoFocus NMS", "nms", "nms"),
    _map("Nanosurf", "ezd", "nid ezd"),
    _map("NT-MDT", "mdt", "mdt"),
    _map("Olympus LEXT", "lext", "lext"),
    _map("Olympus OIR", "oir", "oir"),
    _map("Olympus POIR", "poir", "poir"),
    _map("OmniSurf3D", "os3d", "os3d"),
    _map("Sensofar PLU", "plu", "plu apx"),
    _map("Sensofar PLUX", "plux", "plux"),
    _map("SRTM", "hgt", "hgt"),
    _map("TrueMap", "tmd", "tmd"),
    _map("WSxM", "wsxm", "", rb"WSxM file copyright"),
    _map("Wyko OPD", "opd", "opd"),
    _map("X3P", "x3p", "x3p"),
    _map("Zygo DATX", "datx", "datx"),
    _map("Zygo MetroPro", "metropro", "", rb"\x88\x1b\x03[\x6f-\x71]"),
)
_RAW = "3fr arw cr2 cr3 crw dcr dng erf iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srw x3f"
# Each of these gets an error, so that no picture is passed over in silence.
_UNREAD = (
    _unread("HEIC (HEIF)", "heic heif hif", rb"....ftyp(he[iv][cxms]|m[is]f1)"),
    _unread("camera raw", _RAW),
    _unread("raw pixels without a header", "raw yuv bayer"),
    _unread("OpenEXR", "exr", rb"\x76\x2f\x31\x01"),
    _unread("Radiance HDR", "rgbe", rb"#\?(RADIANCE|RGBE)"),
    _unread("JPEG XR", "jxr wdp hdp", rb"II\xbc"),
    _unread("FITS", "fits fts", rb"SIMPLE  ="),
    _unread("Photoshop", "psd psb", rb"8BPS"),
    _unread("GIMP", "xcf", rb"gimp xcf"),
    _unread("SGI", "sgi rgb rgba bw", rb"\x01\xda[\0\1][\1\2]"),
    _unread("DirectDraw surface", "dds", rb"DDS \x7c"),
    _unread("DPX", "dpx"),
    _unread("multi-picture JPEG (MPO)", "mpo"),
    _unread("PAM", "pam", rb"P7\n"),
    _unread("X bitmap", "xbm xpm xwd"),
    _unread("NIfTI", "nii"),
    _unread("NRRD", "nrrd nhdr", rb"NRRD0"),
    _unread("MetaImage", "mha mhd"),
    _unread("MRC", "mrc mrcs"),
    _unread("an X-ray detector's frame", "cbf edf mccd"),
    _unread("a microscope's own file", "czi zvi nd2 lif oib oif vsi ims dm3 dm4 emd ser"),
    _unread("a probe microscope's own file", "sxm sm4 gsf nhf"),
    _unread("a thermal camera's own file", "fff csq is2 irb"),
    _unread("a vision system's own file", "idb cdb hobj ima mim zdf"),
)
_FORMATS = (*_PICTURES, *_HEIGHT_MAPS, *_UNREAD)
_ZARR = Format("zarr", (), None, *_DATASET)
TEXT = _read("text", "csv txt asc tsv xyz", None, "matrices:decode_matrix")
# The suffixes that are images in any folder. Text is one only among height maps.
BY_SUFFIX = {suffix: known for known in _FORMATS for suffix in known.suffixes}


def identify(path: Path) -> Format:
    """Recognise a file by its first bytes, and check that its suffix does not contradict them."""
    mode, suffix = path.stat().st_mode, path.suffix.lower()
    if stat.S_ISDIR(mode) and is_store(path):
        return _ZARR
    if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):  # opening a pipe would wait for ever
        raise FieldscanError(f"{path}: it is not a regular file")
    if not (start := _start(path)):
        raise FieldscanError(f"{path}: the file is empty")
    named = BY_SUFFIX.get(suffix)
    # Cameras' and instruments' own formats are often TIFF or HDF5 inside, with a preview in front.
    if named and (named not in _PICTURES or named.signature is None or named.matches(start)):
        return named
    found = _signed(start)
    if named is None and (found is None or suffix in TEXT.suffixes):
        from fieldscan.io.matrix_layout import holds_matrix, is_prose

        # A title may start like a signature, as in "P1 20 24".
        if holds_matrix(path) or (not found and suffix in TEXT.suffixes and not is_prose(path)):
            return TEXT
    if found is None:
        expected = named.name if named else "PNG, JPEG, TIFF, a height map or a text matrix"
        raise FieldscanError(f"{path}: the file is not an image (expected {expected})")
    if named and found.decoder and found.suffixes:
        raise FieldscanError(
            f"{path}: the file is mislabelled: it holds {found.name} data, "
            f"so its name should end in {found.suffixes[0]}"
        )
    return found


def starts_like_an_image(path: Path) -> bool:
    """Tell whether a regular file has the signature of any format, whatever its name."""
    try:
        return path.is_file() and _signed(_start(path)) is not None
    except OSError:
        return False


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_START_BYTES)


def _signed(start: bytes) -> Format | None:
    return next((known for known in _FORMATS if known.matches(start)), None)


def count_pages(path: str | os.PathLike[str]) -> int:
    """Count the images in a file. A damaged file has one, and reading it gives the cause."""
    path = Path(path)
    named = BY_SUFFIX.get(path.suffix.lower())
    if (named and not named.counter) or path.suffix.lower() in TEXT.suffixes:
        return 1
    try:
        with reading(path):
            return identify(path).count(path) or 1
    except FieldscanError:
        return 1
