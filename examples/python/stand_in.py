"""Not a model: it repeats the prompt word by word, so that tests need no download."""

import re
from collections.abc import Iterator
from threading import Event


def generate(prompt: str, stop: Event) -> Iterator[str]:
    for word in re.findall(r"\S+\s*", prompt):
        if stop.wait(0.02):
            return
        yield word
