// Preloaded into Next.js, which asks npm's registry about its own version and has no setting against that.
const { fetch } = globalThis;

globalThis.fetch = async (input, init) => {
  const { protocol, hostname } = new URL(input instanceof Request ? input.url : input);
  const isOutside = protocol.startsWith('http') && !['localhost', '127.0.0.1', '[::1]'].includes(hostname);
  if (isOutside) throw new TypeError(`This test keeps Next.js from calling ${hostname}.`);
  return fetch(input, init);
};
