import { tool } from 'ai';
import { z } from 'zod';
import { defineAgent } from '../../../libs/agent/index.js';
import { FOLLOW_UPS } from '../../../libs/core/conversation/turn.js';
import { RefusalError } from '../../../libs/core/index.js';
import { answerQuestion, deleteConversation, listMessages, retryTask } from '../../../libs/lifecycle/index.js';
import { Conversation } from '../../../libs/store/index.js';
import { mockModel, resultsOf, textOf } from '../../agents/mock-model.js';
import type { Life } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';
import { alterCommits } from './log.js';

const CHAT = { ownerId: 'talker', conversationId: 'chat' };
const MESSAGES = ['m0', 'm1', 'm2'];
const everyTurn = async () => true;

/** An owner talks to an agent without waiting for its answers, approves its refunds, presses Stop and retries. */
export const agents: Scenario = {
  outcomes: ['agent: refund made', 'agent: turn steered', 'agent: turn retried', 'agent: history read'],
  join(scene) {
    const { world, ledger, installation } = scene;
    const { random, actor: client } = world;
    if (!random.chance(0.25)) return undefined;
    const followUp = random.pick(['steer', ...FOLLOW_UPS] as const);
    const accepted: string[] = [];
    const refunds: string[] = [];
    const turns = () => [...ledger.lives.values()].filter(({ record }) => record.turn);
    let isDeleted = false;
    /** A retry whose gateway stalled can arrive after later messages, and then stands after them. */
    let isReordered = false;
    /** A creation whose gateway stalled until the task was removed makes a second turn of the same message. */
    const repeated = new Set<string>();
    const once = (ids: string[]) => ids.filter((id, at) => !repeated.has(id) || ids.indexOf(id) === at);
    /** Only the answer to a retry promises its place. Without one, its record can be older than a turn ahead of it. */
    const answered = new Set<string>();
    const hasLooseRetry = () => turns().some(({ record }) => record.retryOf && !answered.has(record.life));
    const listed = (ids: string[]) => String(once(isReordered || hasLooseRetry() ? ids.toSorted() : ids));

    const model = mockModel(
      async (prompt) => {
        const said = prompt.filter(({ role }) => role === 'user').map(textOf);
        const own = said.at(-1)!;
        // A worker that has lost its turn may read anything, since nothing that it writes lands.
        const isCurrent = turns().some(({ record, terminal }) => record.turn!.messageId === own && !terminal);
        const earlier = accepted.slice(0, MESSAGES.indexOf(own));
        if (isCurrent && !isDeleted) {
          const told = said.filter((text) => MESSAGES.indexOf(text) >= 0 && text < own);
          const whole = listed(told) === String(earlier);
          world.check(whole, 'invariant 12', () => `the model of ${own} was told ${said}, after ${earlier}`);
        }
        await world.sleep(random.span(300));
        if (resultsOf(prompt).length > 0) return { text: 'Done.' };
        const find: [string, unknown] = ['find', { id: own }];
        const delegates = own === 'm1';
        return {
          text: 'On it.',
          calls: [find, delegates ? ['billing', { message: 'child' }] : ['refund', { id: own }]],
        };
      },
      (fault) => world.check(false, 'invariant 12', () => fault),
    );
    const inputSchema = z.object({ id: z.string() });
    const find = tool({ inputSchema, execute: () => world.sleep(random.span(300)) });
    const refund = tool({
      inputSchema,
      needsApproval: true,
      async execute({ id }) {
        refunds.push(id);
        world.count('agent: refund made');
        const made = refunds.filter((each) => each === id).length;
        world.check(made <= approvalsOf(id), 'invariant 11', () => `${id} was refunded ${made} times`);
        await world.sleep(random.span(3000));
        return 'refunded';
      },
    });
    const billing = defineAgent({ type: 'billing', model, tools: { find, refund } });
    const support = defineAgent({ type: 'support', model, tools: { find, refund, billing }, followUp });

    /** A retry's log begins with copies of the answers that it keeps, so each is counted by its question. */
    function approvalsOf(id: string): number {
      const events = turns().flatMap((life) => life.events);
      const asked = events.filter(({ payload }) => payload.interaction?.input?.id === id);
      const answers = events
        .filter(({ type }) => type === 'TASK_ACTION_ACCEPTED')
        .map(({ payload }) => payload.suspendId);
      return new Set(asked.map(({ payload }) => payload.suspendId).filter((each) => answers.includes(each))).size;
    }

    async function attend(life: Life): Promise<void> {
      const seen = new Set<string>();
      const question = () => life.events.find(({ type, id }) => type === 'TASK_SUSPENDED' && !seen.has(id));
      for (let asked; (asked = await ledger.until(life, question)) && !life.terminal;) {
        seen.add(asked.id);
        const { suspendId } = asked.payload;
        await world.sleep(random.span(1000));
        const action = { clientActionId: suspendId, suspendId, actionType: 'approve' };
        await scene.act(life, (store, task) => answerQuestion(store, task, action, () => undefined)).catch(ifRefused);
      }
    }

    async function stopAndRetry(life: Life): Promise<void> {
      await world.sleep(random.span(4000));
      await scene.cancel(life, 'stopped');
      await ledger.until(life, () => undefined);
      const retry = { clientRequestId: `again-${life.record.clientRequestId}` };
      const created = await scene.act(life, (store, task) => retryTask(store, task, retry)).catch(ifRefused);
      if (!created) return;
      answered.add(created.task.life);
      world.count('agent: turn retried');
    }

    async function send(id: string): Promise<void> {
      const input = { message: { id, role: 'user', parts: [{ type: 'text', text: id }] } };
      for (;;) {
        await world.sleep(random.span(3000));
        try {
          const life = await scene.create({ ...CHAT, clientRequestId: id, type: 'support', input });
          if (random.chance(0.5)) await stopAndRetry(life);
          return;
        } catch (error) {
          if (!(error instanceof RefusalError)) throw error;
          // The first request landed, and its task has been removed since.
          if (error.code === 'IDEMPOTENCY_CONFLICT' && accepted.includes(id)) return;
          world.check(followUp === 'reject' && error.code === 'TASK_CONFLICT', 'cause', () => error.message);
          await world.sleep(1000);
        }
      }
    }

    return {
      tasks: [support, billing],
      // These expire by themselves, later than a run ends.
      keeps: (subject) => subject.startsWith(`${ledger.names.catalog.prefix}doubt.`),
      async play() {
        for (const id of MESSAGES) await send(id);
      },
      async whenCalm() {
        for (const life of turns()) await ledger.until(life, () => undefined);
        const { messages } = await installation.request(({ store }) =>
          listMessages(store, CHAT, { limit: 9 }, everyTurn),
        );
        const ids = messages.filter(({ role }) => role === 'user').map(({ id }) => id);
        world.check(listed(ids) === String(MESSAGES), 'invariant 12', () => `the history holds ${ids}`);
        world.count('agent: history read');
        isDeleted = true;
        if (random.chance(0.8)) await installation.request(({ store }) => deleteConversation(store, CHAT, everyTurn));
      },
      onCreated(life) {
        const id = life.record.turn?.messageId;
        if (id === undefined) return;
        if (turns().some((other) => other !== life && other.record.id === life.record.id)) repeated.add(id);
        if (!accepted.includes(id)) accepted.push(id);
        isReordered ||= id !== accepted.at(-1);
        life.attended = true;
        world.at(world.now, client, () => void attend(life));
      },
      onClaim(life) {
        const running = life.record.turn ? turns().filter(({ claims, terminal }) => claims.size > 0 && !terminal) : [];
        world.check(running.length <= 1, 'invariant 12', () => `${running.map(({ name }) => name)} run at once`);
      },
      onEnd({ record }, { payload }) {
        if (record.turn && payload.result?.finishReason === 'follow-up') world.count('agent: turn steered');
      },
      explains({ record }, { payload }) {
        if (payload.reason === 'interrupted') return record.turn?.followUp === 'interrupt';
        return payload.reason === 'conversation_deleted' && isDeleted;
      },
    };
  },
  sabotages: {
    'turns-side-by-side': {
      breaks: 'invariant 12',
      plant() {
        const { line } = Conversation.prototype;
        return replace(Conversation.prototype, {
          async line(this: Conversation) {
            return (await line.call(this)).reverse();
          },
        });
      },
    },
    'history-not-kept': {
      breaks: 'invariant 12',
      plant: () => replace(Conversation.prototype, { add: async () => false }),
    },
    'approved-tool-repeated': {
      breaks: 'invariant 11',
      // The next worker then finds a step that has not begun.
      plant: () =>
        alterCommits((draft) => ({
          ...draft,
          entries: draft.entries?.map((entry) => ('atMostOnce' in entry ? { ...entry, attempt: 0 } : entry)),
        })),
    },
  },
};

/** The task was removed, or a newer turn has begun. */
function ifRefused(error: unknown): undefined {
  if (error instanceof RefusalError) return undefined;
  throw error;
}
