export { digest } from './digest.js';
export { greet } from './greet.js';
