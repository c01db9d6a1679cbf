"""A FastAPI app whose one task streams a model's answer."""

import asyncio
import os

from fastapi import FastAPI

from taskreel.serving import Executor, Task

if os.environ.get("MODEL") == "stand-in":
    from stand_in import generate
else:
    from model import generate

executor = Executor(os.environ["EXECUTOR_SECRET"])


@executor.task("answer")
async def answer(task: Task) -> dict[str, str]:
    await task.progress(0, stage="generate")
    tokens = generate(task.input["prompt"], task.cancelled)
    text = ""
    # The model blocks, so a thread waits for it and the event loop stays free.
    while (token := await asyncio.to_thread(next, tokens, None)) is not None:
        await task.write(token)
        text += token
    return {"text": text}


app = FastAPI()
app.mount("/tasks", executor)
