import { expect, it } from 'vitest';
import { parseEnvFile } from './env-file.js';

it('warns of each value that a shell or Next.js would read differently', () => {
  const lines = ['CUT=pa#ss', 'KEPT="pa#ss"', 'NOTED=a # why', 'URL=http://${HOST}', "LITERAL='${HOST}'"];
  expect(parseEnvFile(lines.join('\r'))).toEqual({
    env: { CUT: 'pa', KEPT: 'pa#ss', NOTED: 'a', URL: 'http://${HOST}', LITERAL: '${HOST}' },
    warnings: [
      'CUT ends at its "#"; put the value in quotes to keep the rest.',
      'URL holds ${…}, which is not expanded.',
    ],
  });
});
