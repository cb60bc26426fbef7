// Loaded into weedsync by deadline.ts. The one timer of that length runs out at SIGUSR2.
const { setTimeout: setTimer } = globalThis;

globalThis.setTimeout = (callback, ms, ...rest) => {
  if (ms === Number(process.env.TEST_DEADLINE_MS)) process.once('SIGUSR2', callback);
  return setTimer(callback, ms, ...rest);
};
