const forbid = (name, from, to) => ({ name, severity: 'error', from, to });

/** In a list of folders, each may import only those after it. */
const oneWay = (name, folders) =>
  folders
    .slice(1)
    .map((folder, at) => forbid(name, { path: `^${folder}/` }, { path: `^(${folders.slice(0, at + 1).join('|')})/` }));

const within = (parent, folders) => folders.map((folder) => `${parent}/${folder}`);

module.exports = {
  forbidden: [
    forbid('no-cycles', {}, { circular: true }),
    ...oneWay('layers', ['cli', 'services', 'libs', 'protocol']),
    ...oneWay('libraries', within('libs', ['lifecycle', 'store', 'process', 'core'])),
    ...oneWay('libraries', within('libs', ['testing', 'agent', 'executors', 'flows', 'durable', 'core'])),
    ...oneWay('durable-folders', within('libs/durable', ['operations', 'replay', 'serdes', 'api'])),
    ...oneWay('client-folders', within('libs/client', ['ai', 'view', 'transports'])),
    ...oneWay('cli-folders', within('cli', ['commands', 'dev', 'loader', 'broker', 'demo'])),
    forbid(
      'services-meet-in-jetstream',
      { path: '^services/([^/]+)/' },
      { path: '^services/', pathNot: '^services/$1/' },
    ),
    forbid(
      'services-use-indexes',
      { path: '^services/' },
      { path: '^libs/', pathNot: '^libs/([^/]+/index|durable/engine)\\.ts$' },
    ),
    forbid('only-store-imports-nats', { pathNot: '^libs/store/nats/' }, { path: '@nats-io/' }),
    forbid(
      'runtime-needs-no-broker',
      { path: '^libs/(durable|agent|flows|testing)/' },
      { path: '^libs/(lifecycle|store|process)/' },
    ),
    forbid(
      'client-stands-alone',
      { path: '^libs/client/' },
      { path: '^(protocol|libs)/', pathNot: '^libs/client/', dependencyTypesNot: ['type-only'] },
    ),
    forbid('console-is-a-client', { path: '^console/' }, { path: '^(libs|services|cli)/', pathNot: '^libs/client/' }),
    forbid('console-is-served-as-a-build', { pathNot: '^console/' }, { path: '^console/' }),
    forbid('source-needs-no-tests', {}, { path: '^test/' }),
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    exclude: { path: '\\.test\\.tsx?$|^libs/python/|^libs/client/dist/' },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
