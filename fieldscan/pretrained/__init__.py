"""DINOv2-small on onnxruntime. Its libraries are an optional extra, imported on first use."""

from fieldscan.pretrained.network import PATCH, load_network

__all__ = ["PATCH", "load_network"]
