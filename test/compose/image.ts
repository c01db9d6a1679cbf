import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, posix } from 'node:path';
import { copyCheckout, ROOT, userEnvironment } from '../support/checkout.js';

export interface Image {
  /** The folder that stands for `/`. */
  root: string;
  workdir: string;
  env: Record<string, string>;
  entrypoint: string[];
  user?: string;
}

function copyContext(dockerfile: string, folder: string) {
  const ignored = readFileSync(join(ROOT, `${dockerfile}.dockerignore`), 'utf8')
    .split('\n')
    .filter(Boolean);
  const matches = (file: string, pattern: string) =>
    pattern.startsWith('**/') ? `/${file}/`.includes(`${pattern.slice(2)}/`) : `${file}/`.startsWith(`${pattern}/`);
  copyCheckout(folder, (file) => !ignored.some((pattern) => matches(file, pattern)));
}

/** Carries out a Dockerfile's instructions in plain folders, with this machine's Node in place of the base image. */
export function buildImage(dockerfile: string, folder: string): Image {
  const context = join(folder, 'context');
  copyContext(dockerfile, context);
  const stages = new Map<string, Image>();
  let image!: Image;

  for (const line of readFileSync(join(ROOT, dockerfile), 'utf8').split('\n')) {
    if (!line.trim() || line.startsWith('#')) continue;
    const [instruction, ...words] = line.split(' ') as [string, string, ...string[]];
    const rest = words.join(' ');
    const inImage = (path: string) => join(image.root, posix.resolve(image.workdir, path));
    switch (instruction) {
      case 'FROM':
        image = { root: join(folder, `stage-${stages.size}`), workdir: '/', env: {}, entrypoint: [] };
        stages.set(words[2] ?? 'last', image);
        break;
      case 'WORKDIR':
        image.workdir = rest;
        mkdirSync(inImage('.'), { recursive: true });
        break;
      case 'COPY': {
        const from = words[0].startsWith('--from=') ? stages.get(words.shift()!.slice(7))!.root : context;
        const target = inImage(words.pop()!);
        for (const source of words.map((word) => join(from, word))) {
          const destination = statSync(source).isDirectory() ? target : join(target, basename(source));
          cpSync(source, destination, { recursive: true, verbatimSymlinks: true });
        }
        break;
      }
      case 'RUN':
        execFileSync('sh', ['-c', rest], { cwd: inImage('.'), env: { ...userEnvironment(), ...image.env } });
        break;
      case 'ENV':
        Object.assign(image.env, Object.fromEntries(words.map((pair) => pair.split('='))));
        break;
      case 'ENTRYPOINT':
        image.entrypoint = JSON.parse(rest);
        break;
      case 'USER':
        image.user = rest;
        break;
      case 'CMD':
        break;
      default:
        throw new Error(`The process-based build cannot carry out "${line}".`);
    }
  }
  return image;
}
