// Preloaded into a service, whose wall clock is then off by CLOCK_SKEW_MS.
const Real = Date;
const now = () => Real.now() + Number(process.env.CLOCK_SKEW_MS);

globalThis.Date = new Proxy(Real, {
  construct: (target, args, newTarget) => Reflect.construct(target, args.length > 0 ? args : [now()], newTarget),
  get: (target, key) => (key === 'now' ? now : Reflect.get(target, key)),
});
