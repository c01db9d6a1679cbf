import { agentWorkloads } from './agents.js';
import { flowWorkloads } from './flow.js';
import { filterWorkloads } from './filters.js';
import { growthWorkloads } from './growth.js';
import { stepWorkloads } from './steps.js';
import { storageWorkloads } from './storage.js';
import { streamWorkloads } from './streams.js';
import { watcherWorkloads } from './watchers.js';

export const compared = [...stepWorkloads, ...streamWorkloads];
export const scaled = [
  ...watcherWorkloads,
  ...growthWorkloads,
  ...storageWorkloads,
  ...filterWorkloads,
  ...flowWorkloads,
  ...agentWorkloads,
];
