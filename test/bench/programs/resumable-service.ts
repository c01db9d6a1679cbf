import { createClient } from 'redis';
import { createResumableStreamContext } from 'resumable-stream';
import { openEvents, serve } from '../peer-server.js';
import { produce, type StreamSpec } from '../tokens.js';

const connect = () => createClient({ url: process.argv[3], commandOptions: { timeout: undefined } }).connect();
const context = createResumableStreamContext({
  waitUntil: null,
  publisher: await connect(),
  subscriber: await connect(),
});
const waiting = new Map<string, () => void>();

serve(async ([action, id = ''], body, response) => {
  if (action === 'create') {
    const source = new ReadableStream<string>({
      start(controller) {
        const write = (text: string): void => controller.enqueue(`data: ${JSON.stringify({ text })}\n\n`);
        waiting.set(id, () => void produce(JSON.parse(body) as StreamSpec, write).then(() => controller.close()));
      },
    });
    // The writer's own copy stays unread: cancelling it would cost the library an exception for each token.
    await context.createNewResumableStream(id, () => source);
  } else if (action === 'begin') {
    waiting.get(id)?.();
    waiting.delete(id);
  } else if (action === 'events') {
    const stream = await context.resumeExistingStream(id);
    if (!stream) throw new Error(`The stream ${id} is gone.`);
    openEvents(response);
    for await (const chunk of stream) response.write(chunk);
  }
});
