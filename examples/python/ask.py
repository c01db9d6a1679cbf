"""Creates a task and prints its answer as it streams: python ask.py "Translate to German: Good morning." """

import asyncio
import os
import sys

from taskreel import TaskreelClient


async def main(prompt: str) -> int:
    url = os.environ.get("GATEWAY_URL", "http://127.0.0.1:8000")
    async with TaskreelClient(url, token=os.environ.get("GATEWAY_TOKEN")) as client:
        task = await client.create_task("answer", {"prompt": prompt})
        async for event in client.observe(task.task_id):
            if event.type == "TASK_OUTPUT":
                print(event.payload["text"], end="", flush=True)
            elif event.type == "TASK_OUTPUT_RESET":
                print("\n[that attempt was withdrawn]")
            elif event.type in ("TASK_FAILED", "TASK_CANCELLED"):
                print(f"\n{event.type}: {event.payload}", file=sys.stderr)
                return 1
    print()
    return 0


if __name__ == "__main__":
    sys.exit(asyncio.run(main(" ".join(sys.argv[1:]))))
