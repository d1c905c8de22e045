"""Sentences as HTML."""

import re
from html import escape


def with_code(text: str) -> str:
    """It is escaped, and what stands between backticks is shown as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))
