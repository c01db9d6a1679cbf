import { DBOS } from '@dbos-inc/dbos-sdk';
import { serve } from '../peer-server.js';

const count = DBOS.registerWorkflow(
  async ({ from, steps }: { from: number; steps: number }) => {
    let value = from;
    for (let index = 0; index < steps; index++) {
      value = await DBOS.runStep(() => Promise.resolve(value + 1), { name: 'add' });
    }
    return value;
  },
  { name: 'count' },
);

DBOS.setConfig({ name: 'bench', systemDatabaseUrl: process.argv[3], logLevel: 'error', enableOTLP: false });
await DBOS.launch();
serve((_, body) => count(JSON.parse(body) as Parameters<typeof count>[0]));
