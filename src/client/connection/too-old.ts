// Refuses a request of which an older server would silently pass over a part.
import { FakeCmdError } from '../../common/errors.js';
import { isNamedNetwork } from '../../protocol/messages/networks.js';
import type { Method, Params, Welcome } from '../../protocol/messages/requests.js';
import { rawRefusal } from './raw-requests.js';

export function tooOldFor(server: Welcome, what: string, advice = 'Update the server.'): FakeCmdError {
  return new FakeCmdError('refused', `${what} needs a later server than this one, ${server.version}\n${advice}`);
}

export function refusalFor(server: Welcome, method: Method, params: unknown): FakeCmdError | undefined {
  const { features } = server;
  const { spec, steps = [], network } = params as Partial<Params<'run'> & Params<'workflow-run'> & Params<'tunnel'>>;
  if (method === 'run' && spec?.pid && !features.includes('pid')) return tooOldFor(server, '--pid');
  const { after, rerun } = params as Partial<Params<'run'> | (Params<'find'> & { after: undefined })>;
  if ((method === 'run' || method === 'find') && rerun && !features.includes('job-rerun'))
    return tooOldFor(server, 'job rerun');
  if (method === 'run' && after && !features.includes('job-after')) return tooOldFor(server, '--after');
  if (method === 'socket-tunnel' && !features.includes('like-sshd'))
    return tooOldFor(server, 'forwarding to a Unix socket');
  if (!features.includes('networks')) {
    const named = [network, spec?.network, ...steps.map((step) => step.network)].find(isNamedNetwork);
    // The status is that of any server without named networks.
    if (named) return new FakeCmdError('usage', tooOldFor(server, `the named network ${named}`).message);
  }
  if (!features.includes('shm-size')) {
    if (spec?.limits?.shmSize) return tooOldFor(server, '--shm-size');
    if (steps.some(({ limits }) => limits?.shmSize)) return tooOldFor(server, 'shm_size');
  }
  return features.includes('raw-bytes') ? undefined : rawRefusal(method, params);
}
