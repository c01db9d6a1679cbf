import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

/** The fields of a protobuf message that have this number. */
function fields(message: Buffer | undefined, number: number): any[] {
  const found = [];
  let at = 0;
  function varint() {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = message![at++]!;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }
  while (message && at < message.length) {
    const tag = varint();
    const length = tag % 8 === 2 ? varint() : { 1: 8, 5: 4 }[tag % 8];
    const value = length === undefined ? varint() : message.subarray(at, (at += length));
    if (tag >> 3 === number) found.push(value);
  }
  return found;
}

const field = (message: Buffer | undefined, number: number) => fields(message, number)[0];

function attributesOf(message: Buffer, number: number): Record<string, string | number> {
  const valueOf = (any: Buffer) => field(any, 1)?.toString() ?? field(any, 2) ?? field(any, 3);
  return Object.fromEntries(fields(message, number).map((pair) => [String(field(pair, 1)), valueOf(field(pair, 2))]));
}

/** The numbers are those of OTLP's trace.proto. */
function spansOf(request: Buffer) {
  return fields(request, 1).flatMap((ofResource) =>
    fields(ofResource, 2)
      .flatMap((ofScope) => fields(ofScope, 2))
      .map((span) => ({
        resource: attributesOf(field(ofResource, 1), 1),
        traceId: field(span, 1).toString('hex') as string,
        id: field(span, 2).toString('hex') as string,
        parentId: field(span, 4)?.toString('hex') as string | undefined,
        name: String(field(span, 5)),
        kind: ['', 'internal', 'server', 'client', 'producer', 'consumer'][field(span, 6)],
        attributes: attributesOf(span, 9),
        linkedTraces: fields(span, 13).map((link) => field(link, 1).toString('hex') as string),
        failed: field(field(span, 15), 3) === 2,
      })),
  );
}

export type ReceivedSpan = ReturnType<typeof spansOf>[number];

/** OTLP over HTTP, on loopback. */
export async function startOtlpReceiver() {
  const spans: ReceivedSpan[] = [];
  const requests: { path?: string; type?: string; body: Buffer }[] = [];
  const arrivals = new EventEmitter();
  const server = createServer((request, response) => {
    const take = (body: Buffer) => {
      const type = request.headers['content-type'];
      requests.push({ path: request.url, type, body });
      if (request.url === '/v1/traces' && type === 'application/x-protobuf') spans.push(...spansOf(body));
      response.end();
      arrivals.emit('arrival');
    };
    buffer(request).then(take, () => undefined);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    spans,
    requests,
    async until(holds: () => unknown) {
      while (!holds()) await once(arrivals, 'arrival');
    },
    close() {
      server.close().closeAllConnections();
    },
  };
}
