"""A client for internd: strings in, small dense ids that never change out."""

from ._changes import Change, ChangesPage
from ._client import Client, Entry
from ._errors import InterndError
from ._namespaces import Namespace
from ._open import open

__all__ = ["Change", "ChangesPage", "Client", "Entry", "InterndError", "Namespace", "open"]
