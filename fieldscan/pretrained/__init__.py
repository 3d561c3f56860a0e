"""DINOv2-small on onnxruntime. Its libraries are an optional extra, imported on first use."""

from fieldscan.pretrained.network import FLOAT_MLPS, PATCH, load_network

__all__ = ["FLOAT_MLPS", "PATCH", "load_network"]
