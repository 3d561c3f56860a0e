"""Put a flaw's `evidence`, the name of the search that found it, into plain words."""

_UNLIKE = "unlike the good images"
# By the plane: the words for a search of either sign, with a place for its shape.
_PHRASES = {
    "red-green": "{} of another colour",
    "blue-yellow": "{} of another colour",
    "roughness": "{} of another roughness",
    "grain": "{} of another grain",
    "novelty": f"{{}} {_UNLIKE}",
    "pretrained": f"{{}} {_UNLIKE} (network)",
    "taught": "{} like the flawed examples",
    "outline": "bite out of the outline",
    "layout": "piece missing, extra or changed",
    "contents": "lacks what good images show",
}
_SHAPES = {"blot": "wide spot", "damage": "area", "bite": "mark at the frame"}
_SIGNS = {"-": "dark", "+": "bright"}


def in_words(evidence: str) -> str:
    """Reword a name such as ``level/4 crack -``. One that is not known is left as it is."""
    plane, *words = evidence.split() or [""]
    if plane == "exact":
        return "exact search"
    if plane == "part":
        return "search for the part"
    if len(words) < 2 or words[-1] not in _SIGNS:
        return evidence
    plane, _, scale = plane.partition("/")
    if plane in _PHRASES:
        return _PHRASES[plane].format(_SHAPES.get(words[-2], words[-2]))
    if (shape := " ".join(words[:-1])) == "cover":
        return "patch that hides the texture"
    coarse = f", at 1/{scale} resolution" if scale not in ("", "1") else ""
    return f"{_SIGNS[words[-1]]} {_SHAPES.get(shape, shape)}{coarse}"
