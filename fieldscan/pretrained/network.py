"""From an image to a feature vector for each of its patches."""

import os
import threading
from collections.abc import Mapping
from functools import cache, lru_cache
from importlib.util import find_spec

import numpy as np
from PIL import Image

from fieldscan.errors import FieldscanError, extra_named
from fieldscan.pretrained.weights import FOLDER_VARIABLE, load_weights

# A token stands for a square of so many pixels of the network's input.
PATCH = 14
# The blocks that are read, and the length that each one's features are given. Early ones see grain,
# and later ones shape. The last three are not run.
_BLOCKS = {3: 0.6, 6: 0.6, 9: 1.0}
# So many of the first blocks run their MLP in floats. On flat and clipped areas a few of the first
# one's activations are so large that 8 bits would round all the others away.
FLOAT_MLPS = 1
_LIBRARIES = ("huggingface_hub", "onnx", "onnxruntime", "safetensors")
# The statistics of the images that the network was trained on.
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)
_lock = threading.Lock()


class Network:
    """One thread runs one image, so that workers do not compete. Threads may share a network."""

    def __init__(
        self,
        weights: Mapping[str, np.ndarray],
        blocks: Mapping[int, float],
        float_mlps: int = FLOAT_MLPS,
    ) -> None:
        # On import it would store a device identifier and start to upload events. Every process,
        # a remote worker too, first imports it here.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        from fieldscan.pretrained.graph import build_graph

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(
            build_graph(weights, list(blocks), float_mlps),
            options,
            providers=["CPUExecutionProvider"],
        )
        self._lengths = np.array(list(blocks.values()), np.float32)
        self._table = weights["embeddings.position_embeddings"][0, 1:].copy()
        self._positions = lru_cache(maxsize=8)(self._positions_for)

    def __call__(self, image: np.ndarray, shown: np.ndarray | bool = True) -> np.ndarray:
        """[row, column, feature] of an image [band, row, column] of whole patches, white being 1.

        The features are those of each block in turn, centred and scaled to its length. Patches that
        are not `shown` cost nothing, and their features are 0.
        """
        rows, columns = image.shape[1] // PATCH, image.shape[2] // PATCH
        values = (image - _MEAN[:, None, None]) / _DEVIATION[:, None, None]
        patches = values.reshape(3, rows, PATCH, columns, PATCH).transpose(1, 3, 0, 2, 4)
        taken = np.broadcast_to(shown, (rows, columns)).ravel()
        inputs = {
            "patches": patches.reshape(1, rows * columns, -1)[:, taken],
            "positions": self._positions(rows, columns)[:, taken],
        }
        features = np.stack(self._session.run(None, inputs), axis=2)[0, 1:]
        features -= features.mean(axis=2, keepdims=True)
        features *= (self._lengths / np.sqrt(np.einsum("ijk,ijk->ij", features, features)))[
            ..., None
        ]
        grid = np.zeros((rows * columns, *features.shape[1:]), np.float32)
        grid[taken] = features
        return grid.reshape(rows, columns, -1)

    def _positions_for(self, rows: int, columns: int) -> np.ndarray:
        """The square table of position embeddings, stretched to a grid."""
        side = round(len(self._table) ** 0.5)
        identity = Image.fromarray(np.eye(side, dtype=np.float32))
        down, across = (
            np.asarray(identity.resize((side, size), Image.Resampling.BICUBIC))
            for size in (rows, columns)
        )
        table = np.einsum("ai,ijk->ajk", down, self._table.reshape(side, side, -1))
        return np.einsum("bj,ajk->abk", across, table).reshape(1, rows * columns, -1)


def is_installed() -> bool:
    return all(find_spec(name) is not None for name in _LIBRARIES)


def load_network(float_mlps: int = FLOAT_MLPS) -> Network:
    """The process's network. Raise a FieldscanError if its libraries or weights are lacking."""
    if not is_installed():
        raise FieldscanError(f"pretrained features need {extra_named('pretrained')}")
    with _lock:
        return _network_from(os.environ.get(FOLDER_VARIABLE), float_mlps)


@cache
def _network_from(folder: str | None, float_mlps: int) -> Network:
    return Network(load_weights(), _BLOCKS, float_mlps)
