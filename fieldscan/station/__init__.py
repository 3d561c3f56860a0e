"""A server that gives a verdict for each request, keeps the history, and has a page to review it.

It needs the extra ``station``.
"""

from fieldscan.station.server import serve

__all__ = ["serve"]
