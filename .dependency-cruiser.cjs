const forbid = (name, from, to) => ({ name, severity: 'error', from, to });

module.exports = {
  forbidden: [
    forbid('no-cycles', {}, { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } }),
    forbid('protocol-stands-alone', { path: '^protocol/' }, { path: '^(libs|services|cli)/' }),
    forbid('libs-below-services', { path: '^libs/' }, { path: '^(services|cli)/' }),
    forbid('services-below-cli', { path: '^services/' }, { path: '^cli/' }),
    forbid(
      'services-meet-in-jetstream',
      { path: '^services/([^/]+)/' },
      { path: '^services/', pathNot: '^services/$1/' },
    ),
    forbid('only-store-imports-nats', { pathNot: '^libs/store/' }, { path: '@nats-io/' }),
    forbid(
      'runtime-needs-no-broker',
      { path: '^libs/(core|durable|flows|testing)/' },
      { path: '^libs/(store|service)/' },
    ),
    forbid(
      'client-stands-alone',
      { path: '^libs/client/' },
      { path: '^(protocol|libs)/', pathNot: '^libs/client/', dependencyTypesNot: ['type-only'] },
    ),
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
