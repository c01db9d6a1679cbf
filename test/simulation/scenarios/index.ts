import type { Scenario } from '../scenario.js';
import { agents } from './agents.js';
import { conflicts } from './conflicts.js';
import { crashes } from './crashes.js';
import { customers } from './customers.js';
import { endings } from './endings.js';
import { finding } from './finding.js';
import { generations } from './generations.js';
import { idler } from './idler.js';
import { incident } from './incident.js';
import { leaks } from './leaks.js';
import { limits } from './limits.js';
import { log } from './log.js';
import { retries } from './retries.js';
import { schedules } from './schedules.js';
import { throttles } from './throttles.js';
import { times } from './times.js';
import { turns } from './turns.js';
import { unfinished } from './unfinished.js';
import { webhooks } from './webhooks.js';

export const scenarios: Record<string, Scenario> = {
  agents,
  conflicts,
  crashes,
  customers,
  endings,
  finding,
  generations,
  idler,
  incident,
  leaks,
  limits,
  log,
  retries,
  schedules,
  throttles,
  times,
  turns,
  unfinished,
  webhooks,
};
