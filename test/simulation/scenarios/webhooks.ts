import { Work, type Alarm } from '../../../libs/store/index.js';
import type { WebhookEvent } from '../../../protocol/webhooks.js';
import { Receiver, type Failure } from '../../../services/orchestrator/webhooks/receiver.js';
import type { Scenario } from '../scenario.js';
import { replace } from '../virtual-globals.js';

/** The current seed's receiver. No request leaves a process that has loaded the simulation. */
let receive: (id: string, event: WebhookEvent) => Promise<Failure | undefined>;
replace(Receiver.prototype, { post: (id: string, body: string) => receive(id, JSON.parse(body)) });

/** A receiver that is slow, and fails while the faults last, must hear of every task's end. */
export const webhooks: Scenario = {
  outcomes: ['webhook delivered', 'webhook refused'],
  join(scene) {
    const { world, ledger, storm } = scene;
    const { random } = world;
    if (!random.chance(0.12)) return undefined;
    const { prefix } = ledger.names.webhooks;
    const lifeOf = new Map<string, string>();
    const endIds = new Map<string, string>();
    const heard = new Set<string>();

    receive = async (id, { type }) => {
      await world.sleep(random.span(1500));
      if (storm.raging && random.chance(0.5)) {
        world.count('webhook refused');
        return { reason: 'The receiver answered 503.' };
      }
      world.count('webhook delivered');
      if (type !== 'task.question') heard.add(lifeOf.get(id)!);
      return undefined;
    };

    const unheard = () =>
      [...ledger.lives.values()]
        .filter(({ terminal, record }) => terminal && !record.deleted && !heard.has(record.life))
        .map(({ name }) => `the end of ${name} was not delivered`);

    return {
      settings: {
        webhookUrl: 'http://127.0.0.1/',
        webhookSecret: [],
        webhookRetries: Array(50).fill('2s'),
        // An orchestrator must see an ended record before retention removes it.
        taskRetentionMs: storm.longestStallMs + 20_000,
      } as object,
      whenCalm: () => scene.eventually('webhooks arrive', unheard),
      onStored({ subject, data }) {
        const { id, life, event } = subject.startsWith(prefix) ? JSON.parse(String(data)) : ({} as any);
        if (!event || event.type === 'task.question') return;
        lifeOf.set(id, life);
        world.check((endIds.get(life) ?? id) === id, 'webhooks arrive', () => `the end of ${life} has two ids`);
        endIds.set(life, id);
      },
      // The mark that an end was queued expires after a week.
      keeps: (subject) => subject.startsWith(`${prefix}msg_`),
    };
  },
  sabotages: {
    'webhook-not-retried': {
      breaks: 'webhooks arrive',
      plant() {
        const { arm } = Work.prototype;
        return replace(Work.prototype, {
          async arm(this: Work, alarm: Alarm) {
            if (alarm.kind !== 'webhook') await arm.call(this, alarm);
          },
        });
      },
    },
  },
};
