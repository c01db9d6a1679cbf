import {
  ApplicationFailure,
  condition,
  continueAsNew,
  defineSignal,
  proxyActivities,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import { cancelSignal, sendUpdate } from 'taskreel/temporal/workflow';

const { send } = proxyActivities({ startToCloseTimeout: '1m' });

/** Follows a script of the executor contract, sending from the workflow and from an activity by turns. */
export async function script({ input_payload: { updates, hang } }) {
  for (const [index, update] of updates.entries()) {
    if (update.kind === 'completed') return update.result;
    if (update.kind === 'failed')
      throw ApplicationFailure.create({ message: update.message, type: update.code, nonRetryable: !update.retryable });
    if (index % 2 === 0) sendUpdate(update);
    else await send([update]);
  }
  if (hang) await condition(() => false);
}

export async function echo(input) {
  return input;
}

export async function burst() {
  const words = (from) => Array.from({ length: 300 }, (_, index) => ({ kind: 'output', text: `${from + index} ` }));
  for (const update of words(0)) sendUpdate(update);
  await send(words(300));
}

export async function untilSignalled() {
  let request;
  setHandler(cancelSignal, (given) => void (request = given));
  sendUpdate({ kind: 'output', text: 'ready' });
  await condition(() => request !== undefined);
  return request;
}

/** Knows nothing of Taskreel. Gives the arguments of the signal that ends it. */
export async function untilRequestCancel() {
  let received;
  setHandler(defineSignal('request_cancel'), (...args) => void (received = args));
  await condition(() => received !== undefined);
  return received;
}

/** Three runs, each continuing the last. */
export async function chain({ round = 1 }) {
  sendUpdate({ kind: 'output', text: `${round} ` });
  if (round < 3) await continueAsNew({ round: round + 1 });
  return round;
}

export async function interrupted() {
  let resumed = false;
  setHandler(defineSignal('resume'), () => void (resumed = true));
  sendUpdate({ kind: 'output', text: 'before ' });
  await condition(() => resumed);
  await send([{ kind: 'output', text: 'meanwhile' }]);
  return workflowInfo().runId;
}

export async function callStep({ taskQueue, id, input }) {
  return proxyActivities({ taskQueue, startToCloseTimeout: '1m' })[id](input);
}
