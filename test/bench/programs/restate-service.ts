import { createServer } from 'node:http2';
import { createEndpointHandler, service, type Context } from '@restatedev/restate-sdk';

async function count(ctx: Context, { from, steps }: { from: number; steps: number }): Promise<number> {
  let value = from;
  for (let index = 0; index < steps; index++) value = await ctx.run('add', () => value + 1);
  return value;
}

const handler = createEndpointHandler({ services: [service({ name: 'bench', handlers: { count } })] });
createServer(handler).listen(Number(process.argv[2]), '127.0.0.1');
