import { expect, it } from 'vitest';
import { decodeText } from './text-decoding.js';

const text = 'Zoë’s café — 5 €\r\nnaïve';
const utf16 = (from: string) => Buffer.from(from, 'utf16le');

it.each([
  ['UTF-8', Buffer.from(text)],
  ['UTF-8 with a mark, from Notepad', Buffer.from(`\ufeff${text}`)],
  ['UTF-16, from PowerShell', utf16(`\ufeff${text}`)],
  ['big-endian UTF-16', utf16(`\ufeff${text}`).swap16()],
  ['UTF-16 with no mark', utf16(text)],
  ['big-endian UTF-16 with no mark', utf16(text).swap16()],
  ['Windows-1252', Buffer.from('Zo\xeb\x92s caf\xe9 \x97 5 \x80\r\nna\xefve', 'latin1')],
])('reads %s', (_, bytes) => {
  expect(decodeText(bytes, 'notes.txt')).toBe(text);
});

it.each(['{"name":"Zoë"}', 'KEY=Grüße', '£5', 'Hyvää päivää, mitä kuuluu? Tämä on pitkä lause.', 'Þórður á Ísafirði'])(
  'reads %s in Windows-1252, however short',
  (western) => expect(decodeText(Buffer.from(western, 'latin1'), 'notes.txt')).toBe(western),
);

it.each(['', '1', `{"a":"${'你好'.repeat(99)}"}`])('reads UTF-16 with few Latin letters and no mark (%#)', (json) => {
  expect(decodeText(utf16(json), 'notes.txt')).toBe(json);
});

const polish = Buffer.from(
  'Za\xbf\xf3 g\xea\x9cl\xb9 ja\x9f\xf1, prosz\xea o odpowied\x9f na moje pytanie dotycz\xb9ce zam\xf3wienia',
  'latin1',
);
const cyrillic = Buffer.from('cff0e8e2e5f2', 'hex');

it('follows a declared charset', () => {
  expect(decodeText(cyrillic, 'notes.txt', 'windows-1251')).toBe('Привет');
});

it.each([
  [cyrillic, 'is not text in UTF-8, UTF-16 or Windows-1252'],
  [Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex'), 'is not text'],
  [Buffer.concat([Buffer.from('Café '), Buffer.of(0xe9)]), 'is not text in UTF-8'],
  [polish, 'is not text in UTF-8, UTF-16 or Windows-1252'],
  [Buffer.from('%PDF-1.7'), 'is a PDF'],
  [Buffer.from('fffe000041000000', 'hex'), 'is UTF-32 text'],
])('refuses what it cannot read, and names the file (%#)', (bytes, reason) => {
  expect(() => decodeText(bytes, 'notes.txt')).toThrow(`notes.txt ${reason}`);
});
