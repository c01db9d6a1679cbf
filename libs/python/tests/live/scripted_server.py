"""An executor whose work follows the script in the task's input, for the contract that every executor keeps."""

import asyncio
import json
import os

from taskreel.serving import Executor, TaskError

app = Executor(os.environ["EXECUTOR_SECRET"])


@app.task("local")
@app.task("scripted")
async def follow(task):
    try:
        for update in task.input["updates"]:
            match update["kind"]:
                case "progress":
                    await task.progress(update["progress"], stage=update.get("stage"), message=update.get("message"))
                case "message":
                    await task.message(update["message"], update.get("level", "info"))
                case "output" if "group" not in update:
                    await task.write(update.get("text", update.get("data")), name=update.get("name"))
                case "completed":
                    return update.get("result", [f"{file.name}={file.content.hex()}" for file in task.attachments])
                case "failed":
                    raise TaskError(update["message"], code=update["code"], retryable=update["retryable"])
                case _:
                    # The package has no call for groups, or for any other kind.
                    await task._send(json.dumps(update))
        await asyncio.Event().wait()
    except asyncio.CancelledError:
        print(f"stopped {task.id}", flush=True)
        raise
