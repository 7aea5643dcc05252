"""What of an address may be shown or stored."""

import re


def public(url: str) -> str:
    """An address without what may hold a credential: user, password, parameters, query, fragment."""
    # A password with a slash, ? or # in it ends the host early, so the user's part is cut off first.
    bare = re.sub(r"(?<=://)(?:[^/?#]*@|[^/?#:\[]*:(?!\d+(?:[/?#]|$)).*@)", "", url, count=1)
    return re.sub(r";[^/]*", "", re.split(r"[?#]", bare)[0])
