import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from transformers import AutoModelForSeq2SeqLM, AutoTokenizer, TextIteratorStreamer

NAME = os.environ.get("MODEL", "google/flan-t5-small")
tokenizer = AutoTokenizer.from_pretrained(NAME)
model = AutoModelForSeq2SeqLM.from_pretrained(NAME)
model_thread = ThreadPoolExecutor(max_workers=1)


def generate(prompt: str, stop: Event) -> Iterator[str]:
    streamer = TextIteratorStreamer(tokenizer, skip_special_tokens=True)

    def run() -> None:
        inputs = tokenizer(prompt, return_tensors="pt", truncation=True, max_length=512)
        model.generate(**inputs, streamer=streamer, max_new_tokens=200, stopping_criteria=[lambda *_: stop.is_set()])

    generation = model_thread.submit(run)
    # If the model fails, the stream must still end, and the error must reach the task.
    generation.add_done_callback(lambda _: streamer.end())
    yield from filter(None, streamer)
    generation.result()
