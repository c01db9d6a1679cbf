import { createClient } from 'redis';
import { openEvents, serve } from '../peer-server.js';
import { produce, type StreamSpec } from '../tokens.js';

type Entries = [key: string, entries: [id: string, fields: [name: string, text: string]][]][];

const PIPELINE = 100;
const connect = () => createClient({ url: process.argv[3], RESP: 2, commandOptions: { timeout: undefined } }).connect();
const writer = await connect();
// A blocking read needs a connection of its own.
const idleReaders: (typeof writer)[] = [];

async function write(id: string, spec: StreamSpec): Promise<void> {
  const add = (text: string): Promise<unknown> => writer.sendCommand(['XADD', id, '*', 'text', text]);
  let sent = 0;
  await produce(spec, (text) => (++sent % PIPELINE === 0 ? add(text) : void add(text)));
  await add('');
}

serve(async ([action, id = ''], body, response) => {
  if (action === 'create') void write(id, JSON.parse(body) as StreamSpec);
  if (action !== 'events') return;
  const reader = idleReaders.pop() ?? (await connect());
  openEvents(response);
  for (let cursor = '0', ended = false; !ended;) {
    const reply = await reader.sendCommand<Entries>(['XREAD', 'COUNT', '1000', 'BLOCK', '0', 'STREAMS', id, cursor]);
    let frames = '';
    for (const [entryId, [, text]] of reply[0]?.[1] ?? []) {
      cursor = entryId;
      ended = text === '';
      frames += `id: ${entryId}\ndata: ${JSON.stringify({ text })}\n\n`;
    }
    response.write(frames);
  }
  idleReaders.push(reader);
});
