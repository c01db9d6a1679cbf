import { storedEvent } from '../../../libs/core/index.js';
import type { Life, SeenEvent } from '../ledger.js';
import type { Scenario } from '../scenario.js';
import { alterCommits } from './log.js';

/** A task completes, unless some part knows why it did not. */
export const endings: Scenario = {
  outcomes: ['task completed', 'task cancelled on request', 'task ended by its deletion', 'child ended by its parent'],
  join({ world, ledger, parts }) {
    function causeOf(life: Life, { type, payload }: SeenEvent): string | undefined {
      const { parent, deleted } = life.record;
      if (type === 'TASK_COMPLETED') return 'task completed';
      if (type === 'TASK_FAILED') return undefined;
      if (life.cancelReasons.has(payload.reason)) return 'task cancelled on request';
      if (payload.reason === 'deleted' && deleted) return 'task ended by its deletion';
      // A parent lets go of its children when it ends, when it is told to stop and when one of them has failed.
      const { terminal, entries = [] } = (parent && ledger.lives.get(parent.life)) ?? {};
      const stopping = entries.some((it) => it.kind === 'input' && (it.type === 'cancel' || it.type === 'failure'));
      return payload.reason.startsWith('parent_') && (terminal ?? stopping) ? 'child ended by its parent' : undefined;
    }
    return {
      onEnd(life, end) {
        const cause = causeOf(life, end);
        if (cause) return world.count(cause);
        const explained = parts.some((part) => part.explains?.(life, end));
        world.check(explained, 'cause', () => `${life.name} got ${end.type} ${JSON.stringify(end.payload)}`);
      },
    };
  },
  sabotages: {
    'cancelled-unasked': {
      breaks: 'cause',
      plant: () =>
        alterCommits((draft) => ({
          ...draft,
          events: draft.events?.map((event) =>
            event.type === 'TASK_COMPLETED' ? storedEvent('TASK_CANCELLED', { reason: 'by its owner' }) : event,
          ),
        })),
    },
  },
};
