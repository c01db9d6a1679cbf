import type { Project } from './project.js';

export const commonJs: Project = {
  name: 'plain CommonJS',
  // Node alone must be able to load it too, as the project's own tests and server would.
  install: 'npm install --ignore-scripts --loglevel=error && node tasks.js',
  module: 'tasks.js',
  result: { currency: 'EUR', folder: 'lib', plugins: ['tax'], colours: false },
  files: {
    'package.json': { dependencies: { taskreel: 'file:../taskreel.tgz' } },
    'config.json': { currency: 'EUR' },
    'lib/plugins/tax.js': "exports.name = 'tax';",
    'lib/index.js': `
      const fs = require('fs');
      const path = require('path');

      try {
        exports.colours = require('not-installed');
      } catch (error) {
        if (error.code !== 'MODULE_NOT_FOUND') throw error;
        exports.colours = false;
      }
      exports.folder = path.basename(__dirname);
      exports.plugins = fs.readdirSync(path.join(__dirname, 'plugins')).map((file) => require('./plugins/' + file).name);`,
    'tasks.js': `
      const { defineTask } = require('taskreel');
      const { currency } = require('./config');
      const lib = require('./lib');

      module.exports = { check: defineTask({ type: 'check', run: async () => ({ currency, ...lib }) }) };`,
  },
};
