import type { AgentHost, AgentSupport } from '../api/agent-support.js';
import type { Scope } from '../replay/scope.js';
import { waitForSignal } from './wait.js';

export function agentSupportFor(scope: Scope): AgentSupport {
  const { run } = scope;
  return {
    get host(): AgentHost {
      const host = run.host.agent?.();
      if (!host) throw new Error('An agent runs only on a worker or in the test runner.');
      return host;
    },
    place: scope.id,
    isSteered: () => run.inbox.steered,
    isRepeating: () => run.sequencer.repeating,
    recordedNext: () => scope.nextRecord?.start,
    hold(work) {
      run.sequencer.hold(work);
      return work;
    },
    receive: <Payload>(channel: string) => waitForSignal(scope, channel, {}, true) as Promise<Payload>,
    configure(settings) {
      scope.settings = { ...scope.settings, ...settings };
    },
  };
}
