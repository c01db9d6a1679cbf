import { stepWorkloads } from './steps.js';
import { streamWorkloads } from './streams.js';
import type { Workload } from './workload.js';

export const compared = [...stepWorkloads, ...streamWorkloads];
export const scaled: Workload[] = [];
