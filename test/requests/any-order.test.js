import fc from 'fast-check';
import { expect, test } from 'vitest';
import { REQUESTS } from '../../src/protocol/messages/requests.js';
import { newId } from '../../src/protocol/share/layout.js';
import { serve } from '../support/commands.js';
import { bystanders, line, runParams, uncheckedSession } from './support.js';

// Without shrinking, since one failure spoils the server for every later case.
const SEEDED = {
  seed: Number(process.env.FAKE_CMD_TEST_SEED ?? 20_261_221),
  numRuns: Number(process.env.FAKE_CMD_TEST_RUNS ?? 20),
  endOnFailure: true,
};
const SIZE = { columns: 80, rows: 24 };
const PLACE = { cwd: '.', env: { A: 'b' } };

const REPORT = 'ab'.repeat(16);
const SHELL_STATE = { lines: { statements: { 'variable x': 'x=1' }, env: { x: null } }, status: 1, report: REPORT };

const JUNK = {
  missing: undefined,
  null: null,
  true: true,
  negative: -1,
  zero: 0,
  fraction: 0.5,
  large: Number.MAX_SAFE_INTEGER,
  huge: 1e308,
  empty: '',
  nul: '\0',
  surrogate: '\ud800',
  escaped: '\x01'.repeat(100_000),
  long: 'x'.repeat(300_000),
  deep: '/x'.repeat(50_000),
  list: Array(50_000).fill(0),
  object: {},
};

const stepsFor = ({ key }) => [
  { name: 'a', job: newId(), key, command: line('true'), env: PLACE.env, volumes: [], uploads: [], requires: [] },
];

/** Each gives well-formed params for a job's `run`. The server forwards no ports, so `tunnel` connects nowhere. */
const PARAMS = {
  run: (run) => run,
  attach: ({ job }) => ({ job, window: 4096, shown: 0, sent: 0 }),
  find: ({ job }) => ({ job }),
  screen: ({ job }) => ({ job, size: SIZE }),
  stop: ({ job }) => ({ job, graceSeconds: 0 }),
  remove: ({ job }) => ({ job }),
  hello: () => ({ version: '1', session: 's', user: 'u', host: 'h', features: [] }),
  ping: () => ({}),
  sessions: () => ({}),
  overview: () => ({}),
  workflows: () => ({}),
  jobs: () => ({ which: 'all', from: 0 }),
  adjust: () => ({ line: 'cd .', place: PLACE, shellState: SHELL_STATE }),
  complete: () => ({ prefix: 'a', place: PLACE, words: ['ls'], shellState: SHELL_STATE }),
  'shell-open': () => ({ profile: 'standard', cwd: '.', check: true, bashrc: true }),
  'shell-report': () => ({ report: REPORT }),
  'unread-keys': ({ job }) => ({ job }),
  relay: ({ job }) => ({
    job,
    relay: parseInt(newId().slice(8), 16),
    from: { offset: 0, chunk: 0 },
    follow: false,
    window: 2 ** 26,
  }),
  tail: ({ job }) => ({ job, lines: 1 }),
  forward: () => ({ port: 1 }),
  tunnel: () => ({ tunnel: 0, port: 1 }),
  'socket-tunnel': () => ({ tunnel: 0, path: '/none', container: {} }),
  'workflow-check': (run) => ({ steps: stepsFor(run) }),
  'workflow-upload': ({ job }) => ({ workflow: job, offset: 0, base64: 'AAAA' }),
  'workflow-run': (run) => ({ workflow: run.job, name: 'w', steps: stepsFor(run) }),
  'workflow-status': ({ job }) => ({ workflow: job, cursor: '' }),
  'workflow-stop': ({ job }) => ({ workflow: job }),
  'restart-check': () => ({ changes: [{ name: 'maxCmds', value: '0' }], cwd: '.', ownsFolder: true }),
  // For another server than this one, so that it never restarts.
  restart: ({ job }) => ({ restart: job, server: 'another', changes: [], cwd: '.', ownsFolder: true }),
  'server-log': () => ({ cursor: { file: '1', offset: 0 } }),
};

const MESSAGES = {
  input: {},
  'input-end': {},
  signal: { signal: 'SIGINT' },
  resize: { size: { columns: 1, rows: 1 } },
  shown: { offset: 5 },
  done: { type: 'leave', how: 'done' },
  detach: { type: 'leave', how: 'detach' },
  'hang-up': { type: 'leave', how: 'hang-up' },
};

/** The path of every field, at any depth. */
function fieldsOf(value) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.keys(value).flatMap((key) => [[key], ...fieldsOf(value[key]).map((path) => [key, ...path])]);
}

function withField(value, [key, ...rest], junk) {
  const copy = Array.isArray(value) ? [...value] : { ...value };
  copy[key] = rest.length > 0 ? withField(value[key], rest, junk) : junk;
  return copy;
}

function spoiled(value, spoil) {
  const fields = fieldsOf(value);
  return spoil && fields.length > 0 ? withField(value, fields[spoil.field % fields.length], JUNK[spoil.junk]) : value;
}

const among = (table) => fc.constantFrom(...Object.keys(table));
const spoil = fc.option(fc.record({ field: fc.nat(99), junk: among(JUNK) }), { freq: 2 });
const times = fc.constantFrom(1, 1, 2);
const steps = fc.array(
  fc.oneof(
    { weight: 2, arbitrary: fc.record({ method: fc.constant('run'), spoil, times }) },
    {
      weight: 2,
      arbitrary: fc.record({ method: fc.constantFrom('attach', 'screen', 'stop', 'remove'), spoil, times }),
    },
    { weight: 3, arbitrary: fc.record({ method: among(PARAMS), spoil, times }) },
    { weight: 6, arbitrary: fc.record({ message: among(MESSAGES), spoil, times }) },
    { weight: 2, arbitrary: fc.constant({ wait: true }) },
  ),
  { minLength: 10, maxLength: 25 },
);
const jobs = fc.record({
  text: fc.constantFrom('true', 'cat', 'head -c 1', 'seq 20000', 'sleep 600'),
  lifetime: fc.constantFrom('pipe', 'pipe', 'prompt', 'prompt', 'detached'),
  terminal: fc.constantFrom(undefined, { ...SIZE, term: 'xterm', echo: true }),
  delaySeconds: fc.constantFrom(0, 0, 0, 600),
  begins: fc.constantFrom('unknown', 'sent', 'sent', 'ended'),
});

async function endAll(session, spared) {
  const active = async () => {
    const { result } = await session.ask('jobs', { which: 'active' });
    const left = result.jobs.filter(({ id }) => !spared.includes(id));
    await Promise.all(left.map(({ id }) => session.ask('stop', { job: id, graceSeconds: 0 })));
    return left;
  };
  await expect.poll(active).toEqual([]);
}

async function crowded() {
  const share = await serve(['--max_cmds', '5']);
  const session = await uncheckedSession(share);
  const watching = await bystanders(share, session);
  const active = async () => (await session.ask('jobs', { which: 'active' })).result.jobs.map(({ id }) => id);
  await expect.poll(active).toHaveLength(2);
  const spared = await active();
  return { session, ...watching, endOthers: () => endAll(session, spared) };
}

test('every request is tried here, but for shutdown', () => {
  expect([...Object.keys(PARAMS), 'shutdown'].sort()).toEqual(Object.keys(REQUESTS).sort());
});

test('whatever is sent about one job, in any order, is answered and touches no other command', async () => {
  const { session, feed, expectUntouched, endOthers } = await crowded();
  const property = fc.asyncProperty(jobs, steps, async ({ text, terminal, begins, ...terms }, given) => {
    const run = runParams({ command: line(text), input: true, terminal, ...PLACE, limits: { timeout: 900 } }, terms);
    const answers = begins === 'unknown' ? [] : [session.ask('run', run)];
    if (begins === 'ended') await answers[0].then(endOthers);
    for (const { method, message, wait, spoil: how, times: count = 0 } of given) {
      if (wait) await Promise.all(answers);
      for (let sent = 0; sent < count; sent++) {
        if (method) answers.push(session.ask(method, spoiled(PARAMS[method](run), how)));
        else
          session.send(
            { type: message, job: run.job, ...spoiled(MESSAGES[message], how) },
            Buffer.alloc(20_000, 'a\n'),
          );
      }
      feed();
    }
    await Promise.all(answers);
    await endOthers();
  });
  await fc.assert(property, SEEDED);
  await expectUntouched();
});

test('junk in any field of any request gets a short answer', async () => {
  const { session, feed, expectUntouched, endOthers } = await crowded();
  const fresh = () =>
    runParams(
      { command: { ...line('true'), shell: 'sh' }, ...PLACE, secrets: { S: 't' }, profile: 'standard', volumes: [] },
      { name: 'n', delaySeconds: 0 },
    );
  for (const [method, params] of Object.entries(PARAMS)) {
    const asked = fieldsOf(params(fresh())).flatMap((path) =>
      ['null', 'huge', 'long'].map((junk) => session.ask(method, withField(params(fresh()), path, JUNK[junk]))),
    );
    for (const { message = '' } of await Promise.all(asked)) expect(message.length).toBeLessThanOrEqual(4096);
    feed();
  }
  await endOthers();
  await expectUntouched();
});
