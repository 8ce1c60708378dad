import * as v from 'valibot';

const nothing = v.object({});

/** The requests that are about the server itself. */
export const SERVER_REQUESTS = {
  shutdown: { params: nothing, result: nothing },
} as const;
