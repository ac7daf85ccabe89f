"""Files in a local folder or an object store, behind one small interface."""

from friedman_ops.storage.entry import Entry
from friedman_ops.storage.location import Location, Place, is_place

__all__ = ["Entry", "Location", "Place", "is_place"]
