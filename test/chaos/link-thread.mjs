// The proxies between the services and NATS. In the clients' thread, a burst of their work would stall every link.
import { parentPort, workerData } from 'node:worker_threads';
import { createJiti } from 'jiti';

const { startFaultProxy } = await createJiti(import.meta.url).import('../support/fault-proxy.ts');
const proxies = await Promise.all(workerData.map((urls) => Promise.all(urls.map(startFaultProxy))));

parentPort.postMessage(proxies.map((links) => links.map((link) => link.url)));
parentPort.on('message', ({ index, fault, ms }) => {
  for (const link of proxies[index]) {
    if (fault === 'silent') link.silence();
    else if (fault === 'delayed') void link.stall(ms);
    else {
      link.faults = () => ({ refuse: true });
      link.cut();
      setTimeout(() => (link.faults = () => undefined), ms);
    }
  }
});
