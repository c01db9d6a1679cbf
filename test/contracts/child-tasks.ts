import { defineTask } from 'taskreel';

/** The children that a journal under the contract must be able to start. */
export const echo = defineTask({ type: 'echo', run: async (input) => input });
export const waiting = defineTask({ type: 'waiting', run: (_, ctx) => ctx.waitForSignal('never') });
