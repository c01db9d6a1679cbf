import { spawn, type ChildProcess } from 'node:child_process';

const [PROGRAM, ...SCRIPT]: [string, ...string[]] =
  process.platform === 'win32'
    ? [process.execPath, '-e', `process.stdin.on('close', () => process.kill(Number(process.argv[1]))).resume()`]
    : ['/bin/sh', '-c', 'read line; kill -9 "$0"'];

/** Kills a child when this process dies, even by `kill -9`: a tiny watchdog sees its standard input close. */
export function killWithThisProcess(child: ChildProcess): void {
  if (child.pid === undefined) return;
  const watchdog = spawn(PROGRAM, [...SCRIPT, String(child.pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
    windowsHide: true,
  });
  watchdog.once('error', (error) => process.emitWarning(`Process ${child.pid} may outlive this one: ${error.message}`));
  child.once('exit', () => watchdog.kill('SIGKILL'));
}
