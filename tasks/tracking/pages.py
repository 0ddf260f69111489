"""MLflow answers a search one page at a time."""

from collections.abc import Callable
from typing import Any


def all_pages(search: Callable[..., Any], *arguments: Any, **named: Any) -> list[Any]:
    page = search(*arguments, **named)
    found = list(page)
    while page.token:
        page = search(*arguments, **named, page_token=page.token)
        found += page
    return found
