import { fileURLToPath } from 'node:url';

// The harness runs as a bundle in test/bench/dist.
export const inBench = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));
export const inProject = (path: string): string => inBench(`../../${path}`);
