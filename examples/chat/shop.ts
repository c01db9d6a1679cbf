// What your app already has: a model, a database and a payment provider. Nothing here knows of Taskreel.
import { appendFile, mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';

const { OPENAI_BASE_URL = '', OPENAI_API_KEY, OPENAI_MODEL = 'scripted' } = process.env;
const { REFUNDS_FILE = '.taskreel/refunds.log' } = process.env;

export const model = createOpenAICompatible({ name: 'chat', baseURL: OPENAI_BASE_URL, apiKey: OPENAI_API_KEY })(
  OPENAI_MODEL,
);

export interface Order {
  id: string;
  item: string;
  total: string;
  status: string;
}

const ORDERS: Order[] = [
  { id: '1042', item: 'Ceramic teapot', total: '$38.00', status: 'delivered' },
  { id: '1043', item: 'Linen apron', total: '$24.00', status: 'on its way' },
];

export const orders = {
  /** Every customer has the same two orders here. Yours would find only this customer's. */
  get(_customer: string, id: string): Order {
    const order = ORDERS.find((order) => order.id === id);
    if (!order) throw new Error(`There is no order ${id}.`);
    return order;
  },
};

export const payments = {
  /** Each call adds a line, so the file shows whether one approval was one refund. */
  async refund(customer: string, id: string): Promise<{ refunded: string }> {
    const { total } = orders.get(customer, id);
    await mkdir(dirname(REFUNDS_FILE), { recursive: true });
    await appendFile(REFUNDS_FILE, `${id} ${total}\n`);
    return { refunded: total };
  },
};
