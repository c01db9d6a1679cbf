import { describe, expect, it } from 'vitest';
import { duration, integer, list, size, text, toggle } from './setting-kinds.js';
import { flagName, parseSetting, resolveSettings, variableName, type Setting } from './setting.js';

const table = {
  leaseMs: duration({ default: '10s', description: '' }),
  maxBodyBytes: size({ default: '8MiB', min: '1KiB', description: '' }),
  slots: integer({ min: 1, max: 9, description: '' }),
  origins: list({ description: '' }),
  open: toggle({ description: '' }),
  key: text({ secret: true, valid: (key) => key.length > 8, expected: 'longer than 8 characters', description: '' }),
};

const parse = (key: keyof typeof table, given: string) => parseSetting(table[key] as Setting, given, '--flag');

it('derives the flag and the variable from the key', () => {
  expect([flagName('maxBodyBytes'), variableName('taskRetentionMs')]).toEqual(['max-body', 'TASKREEL_TASK_RETENTION']);
});

describe('text from a flag or a variable', () => {
  it.each([
    ['leaseMs', '1.5s', 1500],
    ['leaseMs', ' 7D\r', 604_800_000],
    ['leaseMs', '0', 0],
    ['leaseMs', '250MS', 250],
    ['leaseMs', '6 Min', 360_000],
    ['leaseMs', '1H30M', 5_400_000],
    ['leaseMs', '2 weeks 1 day', 15 * 86_400_000],
    ['maxBodyBytes', '2Mi', 2_097_152],
    ['maxBodyBytes', '2 mib', 2_097_152],
    ['maxBodyBytes', '4096', 4096],
    ['origins', 'a, b,', ['a', 'b']],
    ['open', 'TRUE', true],
    ['open', '0', false],
  ] as const)('reads %s from %j', (key, given, value) => {
    expect(parse(key, given)).toEqual(value);
  });

  it.each([
    ['leaseMs', '10'],
    ['leaseMs', ''],
    ['leaseMs', '-1s'],
    ['leaseMs', '0.1ms'],
    ['leaseMs', '3 months'],
    ['leaseMs', '6mo'],
    ['leaseMs', 'P6M'],
    ['leaseMs', '1h30'],
    ['leaseMs', '6m 2d'],
    ['leaseMs', '1,5h'],
    ['leaseMs', '1 000d'],
    ['maxBodyBytes', '8M'],
    ['maxBodyBytes', '1023'],
    ['slots', '1.5'],
    ['slots', '10'],
    ['open', 'maybe'],
  ] as const)('refuses %s of %j, and quotes it', (key, given) => {
    expect(() => parse(key, given)).toThrow(`--flag must be ${table[key].expected}, not "${given}".`);
  });

  it.each([
    ['leaseMs', '6M', 'months or minutes; write 180d or 6m'],
    ['leaseMs', '1M15s', 'months or minutes; write 30d or 1m'],
    ['leaseMs', '1.095d', '1095d or 1.095d; write it with no thousands separator'],
    ['maxBodyBytes', '65.536', '65536 or 65.536; write it with no thousands separator'],
  ] as const)('refuses %s of %j, which has two readings', (key, given, meanings) => {
    expect(() => parse(key, given)).toThrow(`--flag "${given}" could mean ${meanings}.`);
  });

  it('never quotes a secret', () => {
    expect(() => parse('key', 'hunter2')).toThrow(/^--flag must be longer than 8 characters\.$/);
  });
});

describe('options from a program', () => {
  it('fills in the defaults', () => {
    expect(resolveSettings(table, { slots: 3, leaseMs: undefined })).toEqual({
      leaseMs: 10_000,
      maxBodyBytes: 8_388_608,
      slots: 3,
      origins: [],
      open: false,
    });
  });

  it('refuses a bad value by the name of its option', () => {
    expect(() => resolveSettings(table, { leaseMs: NaN })).toThrow(/option leaseMs \(in milliseconds\).*not NaN/);
  });
});
