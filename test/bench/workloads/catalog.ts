import { agentWorkloads } from './agents.js';
import { flowWorkloads } from './flow.js';
import { filterWorkloads } from './filters.js';
import { growthWorkloads } from './growth.js';
import { stepWorkloads } from './steps.js';
import { storageWorkloads } from './storage.js';
import { streamWorkloads } from './streams.js';
import { turnWorkloads } from './turns.js';
import { watcherWorkloads } from './watchers.js';

const withPeers = [...stepWorkloads, ...turnWorkloads];
const [synced, unsynced] = [withPeers.filter(({ fsync }) => fsync), withPeers.filter(({ fsync }) => !fsync)];

/** The configuration that is shipped comes first. */
export const compared = [...synced, ...unsynced, ...streamWorkloads];
export const scaled = [
  ...watcherWorkloads,
  ...growthWorkloads,
  ...storageWorkloads,
  ...filterWorkloads,
  ...flowWorkloads,
  ...agentWorkloads,
];
