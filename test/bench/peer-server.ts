import { createServer, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';

/** The barest HTTP front for a peer that is a library. It listens on the port in the first argument. */
export function serve(handle: (path: string[], body: string, response: ServerResponse) => Promise<unknown>): void {
  createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    text(request)
      .then((body) => handle((request.url ?? '').split('/').slice(1), body, response))
      .then(
        (answer) => response.writableEnded || response.end(JSON.stringify(answer)),
        (error: unknown) => {
          console.error(error);
          response.destroy();
        },
      );
  }).listen({ port: Number(process.argv[2]), host: '127.0.0.1', backlog: 4096 });
}

export function openEvents(response: ServerResponse): void {
  response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
}
