import { proxyActivities, proxyLocalActivities } from '@temporalio/workflow';

type Activities = { add(value: number): Promise<number> };

const options = { startToCloseTimeout: '1 minute' } as const;
const [usual, local] = [proxyActivities<Activities>(options), proxyLocalActivities<Activities>(options)];

export async function count(from: number, steps: number, isLocal: boolean): Promise<number> {
  let value = from;
  for (let index = 0; index < steps; index++) value = await (isLocal ? local : usual).add(value);
  return value;
}
