"""The blocks of a DINOv2 vision transformer, as an ONNX graph with 8-bit products.

The architecture is that of Oquab and others, "DINOv2: Learning robust visual features without
supervision", 2024. The graph takes a list of patches, so it serves images of any shape.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

HEAD_WIDTH = 64
# Processors without VNNI add two products in 16 bits. Weights of 7 bits cannot overflow that, so
# every machine gets the same sums, and a model keeps its threshold.
_LARGEST_WEIGHT = 63
_EPSILON = 1e-6
_FUSED = "com.microsoft"


def build_graph(weights: Mapping[str, np.ndarray], blocks: Sequence[int], float_mlps: int) -> bytes:
    """A model that gives the tokens after each of `blocks`, counted from 1; the class token first.

    It takes "patches" [1, patch, pixel of each band] and their "positions" [1, patch, width].
    The MLPs of the first `float_mlps` blocks keep their floats.
    """
    graph, outputs = _Graph(weights), []
    tokens = graph.embedding("patches", "positions")
    for block in range(max(blocks)):
        tokens = graph.block(tokens, f"encoder.layer.{block}", block < float_mlps)
        if block + 1 in blocks:
            outputs.append(tokens)
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, None, None]) for name in names]
        for names in (["patches", "positions"], outputs)
    ]
    body = helper.make_graph(graph.nodes, "dinov2", ends[0], ends[1], graph.constants)
    versions = [helper.make_opsetid("", 17), helper.make_opsetid(_FUSED, 1)]
    return helper.make_model(body, opset_imports=versions, ir_version=8).SerializeToString()


class _Graph:
    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights = weights
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def embedding(self, patches: str, positions: str) -> str:
        """In floats, since eight bits would round a faint flaw away."""
        weights = {name.removeprefix("embeddings."): each for name, each in self._weights.items()}
        kernels = weights["patch_embeddings.projection.weight"]
        tokens = self._node("MatMul", patches, kernels.reshape(len(kernels), -1).T)
        tokens = self._node("Add", tokens, weights["patch_embeddings.projection.bias"])
        first = weights["cls_token"] + weights["position_embeddings"][:, :1]
        return self._node("Concat", first, self._node("Add", tokens, positions), axis=1)

    def block(self, tokens: str, name: str, float_mlp: bool) -> str:
        normed = self._norm(tokens, f"{name}.norm1")
        parts = [f"{name}.attention.attention.{part}" for part in ("query", "key", "value")]
        heads = len(self._weights[f"{name}.norm1.weight"]) // HEAD_WIDTH
        projected = [self._linear(normed, part) for part in parts]
        mixed = self._node("MultiHeadAttention", *projected, domain=_FUSED, num_heads=heads)
        change = self._linear(mixed, f"{name}.attention.output.dense", f"{name}.layer_scale1")
        tokens = self._node("Add", tokens, change)
        hidden = self._linear(
            self._norm(tokens, f"{name}.norm2"), f"{name}.mlp.fc1", None, float_mlp
        )
        hidden = self._node("Gelu", hidden, domain=_FUSED)
        change = self._linear(hidden, f"{name}.mlp.fc2", f"{name}.layer_scale2", float_mlp)
        return self._node("Add", tokens, change)

    def _norm(self, tokens: str, name: str) -> str:
        terms = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
        return self._node("LayerNormalization", tokens, *terms, epsilon=_EPSILON)

    def _linear(
        self, tokens: str, name: str, scaling: str | None = None, floats: bool = False
    ) -> str:
        """Each output has its own step, into which the layer's `scaling` is taken."""
        matrix, bias = self._weights[f"{name}.weight"].T, self._weights[f"{name}.bias"]
        if scaling is not None:
            factors = self._weights[f"{scaling}.lambda1"]
            matrix, bias = matrix * factors, bias * factors
        if floats:
            return self._node("Add", self._node("MatMul", tokens, matrix), bias)
        steps = np.maximum(np.abs(matrix).max(axis=0), np.float32(1e-12)) / _LARGEST_WEIGHT
        whole = np.round(matrix / steps).astype(np.int8)
        zeros = np.zeros(len(steps), np.int8)
        return self._node("DynamicQuantizeMatMul", tokens, whole, steps, zeros, bias, domain=_FUSED)

    def _node(self, operation: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = f"{operation}-{len(self.nodes)}"
        self.nodes.append(helper.make_node(operation, names, [output], **attributes))
        return output

    def _constant(self, values: np.ndarray) -> str:
        name = f"constant-{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(values, name))
        return name
