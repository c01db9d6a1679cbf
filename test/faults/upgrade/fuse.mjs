// Preloaded into a service, which gets a `kill -9` as soon as it has changed a stream or a record.
const load = (file) => import(new URL(`../../../dist/libs/store/nats/${file}.js`, import.meta.url).href);

function blowAfter({ prototype }, method, isChange) {
  const original = prototype[method];
  prototype[method] = async function (target, ...rest) {
    const answer = await original.call(this, target, ...rest);
    if (answer !== undefined && isChange.test(target)) process.kill(process.pid, 'SIGKILL');
    return answer;
  };
}

blowAfter((await load('api')).JetStreamApi, 'call', /^STREAM\.(CREATE|UPDATE)\./);
blowAfter((await load('nats-broker')).NatsBroker, 'append', /^\$KV\./);
