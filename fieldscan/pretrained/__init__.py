"""DINOv2-small on onnxruntime. Its libraries are an optional extra, imported on first use."""

from fieldscan.pretrained.network import INSTALL, PATCH, is_installed, load_network

__all__ = ["INSTALL", "PATCH", "is_installed", "load_network"]
