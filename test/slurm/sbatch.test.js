// The batch script of docs/server.md and the line for its client, as that page gives them, for a user who is not root.
import { chownSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hostEnvironment, launch } from '../support/commands.js';
import { codeBlock, fromDocs } from '../support/docs.js';
import { skipFor } from '../support/needs.js';
import { openCluster, slurmLack } from '../support/slurm.js';
import { makeTeam } from '../support/users.js';

/** Slurm needs a user who has an account. */
const NOBODY = 65534;

test.for([0, 2])(
  'a client waits for the allocation, and after %i restarts the warning of its end reaches a job as SIGTERM',
  async (restarts, context) => {
    skipFor(context, slurmLack());
    const cluster = await openCluster();
    const { base } = makeTeam();
    const home = join(base, 'home');
    mkdirSync(home);
    chownSync(home, NOBODY, NOBODY);
    writeFileSync(join(home, 'serve.sh'), codeBlock('server.md', 'In a Slurm allocation'), { mode: 0o644 });
    const { SLURM_CONF } = cluster.env;
    const env = { ...hostEnvironment(home), SLURM_CONF, PATH: `${base}/package/bin:${process.env.PATH}` };
    const [enter, ...asUser] = [...cluster.enter, `--setuid=${NOBODY}`, `--setgid=${NOBODY}`];
    const shell = (line) => launch(enter, [...asUser, 'sh', '-c', line], { cwd: home, env, input: '' });
    const client = fromDocs('server.md', /`(.*?)` opens the prompt once/);

    cluster.slurm('scontrol', 'update', 'PartitionName=main', 'State=DOWN');
    const submitted = await shell(fromDocs('server.md', /submit it with `(.*?)`/)).done;
    expect(submitted.status, submitted.stderr).toBe(0);
    const allocation = /\d+/.exec(submitted.stdout)[0];
    const waiting = shell(`exec ${client} -- 'echo $SLURM_JOB_ID $CUDA_VISIBLE_DEVICES $(id -u)'`);
    await expect.poll(waiting.stderr).toMatch(/waiting/i);
    cluster.slurm('scontrol', 'update', 'PartitionName=main', 'State=UP');
    expect(await waiting.done).toMatchObject({ status: 0, stdout: `${allocation} 0 ${NOBODY}\n` });

    const line = 'trap "echo saved; exit 3" TERM; echo up >up; sleep 1000 & wait';
    const job = (await shell(`${client} job start -- '${line}'`).done).stdout.trim();
    await expect.poll(() => readFileSync(join(home, 'up'), 'utf8')).toBe('up\n');
    for (let count = 0; count < restarts; count++) {
      expect(await shell(`${client} server_restart --yes --allow-forward`).done).toMatchObject({ status: 0 });
      expect((await shell(`${client} -- 'echo $SLURM_JOB_ID'`).done).stdout).toBe(`${allocation}\n`);
    }
    // What `--signal=B:TERM@60` sends. Slurm looks at time limits only every 30 s.
    cluster.slurm('scancel', '--batch', '--signal=TERM', allocation);
    await expect.poll(cluster.queue, { interval: 200 }).toEqual([]);
    expect(cluster.slurm('scontrol', 'show', 'job', allocation)).toContain('ExitCode=0:0');
    const withoutServer = client.replace(/ --wait \S+/, '');
    expect((await shell(`${withoutServer} job logs ${job}`).done).stdout).toBe('saved\n');
    expect(JSON.parse((await shell(`${withoutServer} job status ${job} --json`).done).stdout).status).toBe(3);
  },
);
