"""Find the network's weights: in the user's folder, in the cache, or once on huggingface.co."""

import hashlib
import logging
import os
from pathlib import Path

import numpy as np

from fieldscan.errors import FieldscanError

REPOSITORY, FILE = "facebook/dinov2-small", "model.safetensors"
FOLDER_VARIABLE = "FIELDSCAN_WEIGHTS"
# A model's memory and threshold hold for these very weights.
_REVISION = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
_SHA256 = "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1"
_REMEDY = (
    f"download {FILE} from https://huggingface.co/{REPOSITORY} on any machine, and set "
    f"{FOLDER_VARIABLE} to the folder that holds it"
)


def load_weights() -> dict[str, np.ndarray]:
    """Raise a FieldscanError that gives the cause and the remedy if they cannot be had."""
    from safetensors.numpy import load

    folder = os.environ.get(FOLDER_VARIABLE)
    path = Path(folder).expanduser() if folder else _fetch()
    path = path if path.is_file() else path / FILE
    try:
        content = path.read_bytes()
    except OSError as error:
        raise FieldscanError(
            f"{path}: cannot read the network's weights: {error.strerror}; {_REMEDY}"
        ) from error
    if hashlib.sha256(content).hexdigest() != _SHA256:
        raise FieldscanError(
            f"{path}: the checksum shows that these are not the weights of {REPOSITORY}, or that "
            f"they are damaged; delete the file, or {_REMEDY}"
        )
    return dict(load(content))


def _fetch() -> Path:
    """The request names the file and nothing else: no token, and no telemetry."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    import huggingface_hub

    cached = huggingface_hub.try_to_load_from_cache(REPOSITORY, FILE, revision=_REVISION)
    if isinstance(cached, str):
        return Path(cached)
    logging.getLogger("fieldscan").info("Downloading %s (88 MB), this once.", REPOSITORY)
    try:
        return Path(
            huggingface_hub.hf_hub_download(REPOSITORY, FILE, revision=_REVISION, token=False)
        )
    except Exception as error:  # its HTTP library, and so what it raises, changes between versions
        raise FieldscanError(
            f"the weights of {REPOSITORY} could not be downloaded ({type(error).__name__}); "
            f"check the connection, or {_REMEDY}"
        ) from error
