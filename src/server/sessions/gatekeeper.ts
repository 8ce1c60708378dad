import { FakeCmdError } from '../../protocol/errors.js';
import { shellWord } from '../../protocol/job/spec.js';
import type { Access } from '../access/access.js';
import { KEY_NAME } from '../access/keys.js';
import { Permit, type PermitContext } from '../access/permit.js';

/** Turns the key that a client proved into its permit. */
export class Gatekeeper {
  constructor(
    private readonly access: Access,
    private readonly context: PermitContext,
    /** The shared folder, as the server's owner would name it. */
    private readonly dir: string,
  ) {}

  permitFor(key: string): Permit | undefined {
    const principal = this.access.principalOf(key);
    return principal && new Permit(principal, this.access.allowanceOf(key), this.context);
  }

  /** Whether the key still stands for just what it did when the permit was made. */
  stillHolds(key: string, { principal }: Permit): boolean {
    const now = this.access.principalOf(key);
    return now?.name === principal.name && now.role === principal.role && now.policy === principal.policy;
  }

  refusalOf(key: string, user: string | undefined): FakeCmdError {
    const name = user !== undefined && KEY_NAME.test(user) ? user : 'NAME';
    const command = `fake-cmd-server ${shellWord(this.dir)} authorize ${key} --name ${name}`;
    return new FakeCmdError(
      'refused',
      `this client's key is not authorized\nAsk the server's owner to run:\n  ${command}`,
    );
  }
}
