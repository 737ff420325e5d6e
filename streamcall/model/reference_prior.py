"""A Profile that was pickled by 0.1.0 looks for Variation here."""

from streamcall.model.variation import Variation

__all__ = ["Variation"]
