import { expect, it } from 'vitest';
import { safeFileName } from './file-name.js';

it.each([
  ['履歴書 résumé 👋.txt', '履歴書 résumé 👋.txt'],
  ['.env', '.env'],
  ['../../notes.txt', 'notes.txt'],
  ['C:\\Users\\me\\notes.txt', 'notes.txt'],
  ['..', 'attachment'],
  [undefined, 'attachment'],
  ['a\u0000b\u202Etxt.exe', 'a_b_txt.exe'],
  ['notes.txt:stream', 'notes.txt_stream'],
  ['NUL.txt', '_NUL.txt'],
  ['=?utf-8?B?csOpc3Vtw6kudHh0?=', 'résumé.txt'],
  [`${'語'.repeat(200)}.pdf`, `${'語'.repeat(83)}.pdf`],
])('makes the file name %j safe to write', (given, expected) => {
  expect(safeFileName(given)).toBe(expected);
});
