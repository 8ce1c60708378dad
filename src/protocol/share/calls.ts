/**
 * A call on a hard NFS mount blocks a thread for as long as an outage lasts. One thread of the pool is kept from the
 * share, so that loading code and local files go on working.
 */
export const MOST_CALLS = Math.max(1, (Number(process.env.UV_THREADPOOL_SIZE) || 4) - 1);

let underWay = 0;
const waiting: (() => void)[] = [];

/** Every call on the share goes through here. */
export async function onShare<T>(call: () => Promise<T>): Promise<T> {
  if (underWay < MOST_CALLS) underWay++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await call();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else underWay--;
  }
}

/** Takes every place for good: resolves once the calls made so far have returned, and no other starts after. */
export function stopCalls(): Promise<unknown> {
  const places = Array.from(
    { length: MOST_CALLS },
    () => new Promise<void>((taken) => void onShare(() => new Promise<never>(() => taken()))),
  );
  return Promise.all(places);
}
