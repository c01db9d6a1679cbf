import { once } from 'node:events';
import { createServer, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

interface Message {
  role: string;
  content: string;
}

export const LONG_ANSWER = [
  'This answer is a fixed script, sent slowly so that you have time to get in its way.',
  'Reload the page now. The answer is a task on the server, so it goes on without you, and the page picks it up ' +
    'from its log. Go offline in the browser’s developer tools, and watch the badge at the top: when the network ' +
    'returns, the words that you missed arrive in order, each of them once.',
  'If the worker dies, another takes the task over. It withdraws the half-written text and starts the step again, ' +
    'so you never see two attempts glued together. Only Stop ends the task early.',
].join('\n\n');

/** A message with an order's number makes it look the order up, and one that also says "refund" asks for that. */
function reply(messages: Message[]): { text: string; tool?: string; id?: string } {
  const asked = messages.findLastIndex(({ role }) => role === 'user');
  const question = String(messages[asked]?.content);
  const [order, refund] = messages.slice(asked).flatMap(({ role, content }) => (role === 'tool' ? [content] : []));
  const id = /\d{3,}/.exec(question)?.[0];
  if (!id) return { text: LONG_ANSWER };
  if (order === undefined) return { text: 'Let me look that up.', tool: 'findOrder', id };
  if (!order.includes('"total"')) return { text: `I cannot find order ${id}. Try 1042 or 1043.` };
  if (!/refund/i.test(question)) return { text: 'There it is. Ask if you would like a refund.' };
  if (refund === undefined) return { text: 'I can refund it, once that is approved.', tool: 'refund', id };
  return { text: refund.includes('"refunded"') ? 'Done. The money is on its way back.' : 'No refund was made.' };
}

/** Stands in for a model, on OpenAI's chat completions API. `beforeWord` sets its pace. */
export async function startScriptedModel(
  beforeWord: (index: number, response: ServerResponse) => Promise<unknown> = () => sleep(110),
): Promise<{ url: string; server: Server }> {
  let calls = 0;

  async function answer(messages: Message[], response: ServerResponse): Promise<void> {
    const send = (delta: object, finish_reason?: string): boolean =>
      response.write(`data: ${JSON.stringify({ choices: [{ index: 0, delta, finish_reason }] })}\n\n`);
    const { text, tool, id } = reply(messages);

    response.writeHead(200, { 'content-type': 'text/event-stream' });
    for (const [index, content] of text.split(/(?<=\s)(?=\S)/).entries()) {
      await beforeWord(index, response);
      if (response.destroyed) return;
      send({ content });
    }
    if (tool) {
      const call = { name: tool, arguments: JSON.stringify({ id }) };
      send({ tool_calls: [{ index: 0, id: `call-${Date.now()}-${calls++}`, type: 'function', function: call }] });
    }
    send({}, tool ? 'tool_calls' : 'stop');
    response.end('data: [DONE]\n\n');
  }

  const server = createServer((request, response) => {
    json(request)
      .then((body) => answer((body as { messages: Message[] }).messages, response))
      .catch(() => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/v1`, server };
}
